/** @file Draws nodes together where there are too many to show singly, and puts them in a steady order. */

/** @import { Run } from "page/run.js" */
import { groupBy } from "page/run.js";

/**
 * @typedef {object} Bundle Is one place, or several that are drawn as one.
 * @property {string} name
 * @property {number[]} places
 */

/**
 * Folds the largest groups until few enough bundles are left. If that is not enough, it folds whole roles.
 * @param {Run} run
 * @param {number[]} places
 * @param {number} most
 * @returns {Bundle[]} In the order of `places`.
 */
export function bundled(run, places, most) {
  /** @type {Map<number, string>} */
  const folded = new Map();
  const bundles = () => groupBy(places, (place) => folded.get(place) ?? place);
  const clients = places.filter((place) => !run.places[place].serves);
  const groups = groupBy(places, (place) => run.places[place].group);
  const roles = groupBy(clients, (place) => run.places[place].role ?? "switch");
  for (const candidates of [groups, roles]) {
    for (const [name, members] of [...candidates].sort((one, other) => other[1].length - one[1].length)) {
      if (members.length < 2 || bundles().size <= most) break;
      for (const member of members) folded.set(member, name);
    }
  }
  return [...bundles()].map(([key, members]) => ({
    name: typeof key === "number" ? run.name(key) : `${key} × ${members.length.toLocaleString("en")}`,
    places: members,
  }));
}

/**
 * Returns the commonest role among the clients, whose nodes are drawn on the left. Of equals it takes the last.
 * @param {Run} run
 */
export function leftRole(run) {
  const clients = run.nodes.filter((node) => !run.places[node].serves);
  const roles = [...groupBy(clients, (node) => run.places[node].role)];
  return roles.sort((one, other) => one[1].length - other[1].length).at(-1)?.[0];
}

/**
 * Puts the servers between their clients, so that few arrows cross.
 * @param {Run} run
 * @param {number[]} places
 */
export function inOrder(run, places) {
  const left = leftRole(run);
  const side = (/** @type {number} */ place) =>
    run.places[place].serves ? 1 : run.places[place].role === left ? 0 : 2;
  return [...places].sort((one, other) => side(one) - side(other) || one - other);
}
