/** @file Lays the network out: each switch with its nodes fanned out on its free side, fitted to the pane. */

/** @import { Bundle } from "page/bundles.js" */
/** @import { Run } from "page/run.js" */
/** @import { Point } from "page/switch_layout.js" */
import { bundled, inOrder, leftRole } from "page/bundles.js";
import { textWidth } from "page/dom.js";
import { clamp } from "page/numbers.js";
import { groupBy } from "page/run.js";
import { placeSwitches } from "page/switch_layout.js";

/**
 * @typedef {Bundle & Point & { radius: number }} Item Is a switch, a node or a cluster. `radius` is half its side.
 *
 * @typedef {object} Layout
 * @property {Item[]} items
 * @property {Item[]} itemOf By place.
 * @property {Point[]} pointOf By place. In a cluster, it is the member's own dot.
 * @property {boolean} hasNames Whether there is room to name every item.
 */

export const NAME_SIZE = 12;
export const WIDEST_NAME = 120;
const TURN = 2 * Math.PI;

/**
 * @param {Run} run
 * @param {number} width
 * @param {number} height
 * @returns {Layout}
 */
export function layOut(run, width, height) {
  const items = sketch(run);
  const room = Math.sqrt((width * height) / Math.max(items.length, 1));
  const hasNames = room > 62;
  for (const item of items) {
    const single = clamp(room / 7.5, 4, 22) * (run.places[item.places[0]].role === null ? 0.8 : 1);
    const cluster = clamp(
      Math.sqrt(item.places.length) * 5,
      single,
      Math.min(room / (hasNames ? 2.8 : 4.5), width / 6, height / 4),
    );
    item.radius = item.places.length > 1 ? cluster : single;
  }
  const halves = items.map(({ name, radius }) => ({
    x: Math.max(radius + 4, hasNames ? Math.min(textWidth(name, NAME_SIZE), WIDEST_NAME) / 2 + 5 : 0),
    y: radius + (hasNames ? 15 : 3),
  }));
  fit(items, halves, "x", width);
  fit(items, halves, "y", height - 14);
  part(items, halves, { x: width, y: height - 14 });
  /** @type {Layout} */
  const layout = { items, itemOf: [], pointOf: [], hasNames };
  for (const item of items) {
    item.places.forEach((place, index) => {
      layout.itemOf[place] = item;
      layout.pointOf[place] = item.places.length > 1 ? dotOf(item, index) : item;
    });
  }
  return layout;
}

/** Returns the distance between the dots of a cluster. @param {Item} item */
export function pitchOf(item) {
  return (2 * item.radius - 8) / Math.ceil(Math.sqrt(item.places.length));
}

/**
 * @param {Item} item
 * @param {number} index
 */
function dotOf(item, index) {
  const columns = Math.ceil(Math.sqrt(item.places.length));
  const rows = Math.ceil(item.places.length / columns);
  return {
    x: item.x + ((index % columns) - (columns - 1) / 2) * pitchOf(item),
    y: item.y + (Math.floor(index / columns) - (rows - 1) / 2) * pitchOf(item),
  };
}

/** Places everything, in units of one hop. @param {Run} run */
function sketch(run) {
  const hubs = [...run.places.keys()].filter((place) => run.places[place].switch === null);
  const ranks = new Map(hubs.map((hub, rank) => [hub, rank]));
  /** @type {number[][]} */
  const neighbours = hubs.map(() => []);
  for (const { ends } of run.data.links) {
    const [one, other] = ends.map((end) => ranks.get(end));
    if (one === undefined || other === undefined) continue;
    neighbours[one].push(other);
    neighbours[other].push(one);
  }
  const points = placeSwitches(neighbours);
  const nodes = groupBy(inOrder(run, run.nodes), (node) => run.places[node].switch);
  const left = leftRole(run);
  const most = clamp(Math.floor(24 / Math.max(nodes.size, 1)), 3, 12);
  return hubs.flatMap((hub, rank) => {
    const centre = points[rank];
    const bundles = bundled(run, nodes.get(hub) ?? [], most);
    const taken = neighbours[rank].map((other) =>
      Math.atan2(points[other].y - centre.y, points[other].x - centre.x),
    );
    const onTheLeft = bundles.filter(({ places }) => run.places[places[0]].role === left).length;
    const away = { x: centre.x - mean(points, "x"), y: centre.y - mean(points, "y") };
    // Along a chain of switches, the nodes lie above and below by turns.
    const outwards = Math.atan2(away.y + (rank % 2 ? -0.5 : 0.5), away.x);
    const angles = taken.length ? fan(taken, bundles.length, outwards) : ring(bundles.length, onTheLeft);
    const reach = hubs.length <= 2 ? 1 : taken.length <= 1 ? 0.75 : 0.55;
    const leaves = bundles.map((bundle, index) => ({
      ...bundle,
      x: centre.x + reach * Math.cos(angles[index]),
      y: centre.y + reach * Math.sin(angles[index]),
      radius: 0,
    }));
    return [{ name: run.name(hub), places: [hub], ...centre, radius: 0 }, ...leaves];
  });
}

/**
 * @param {Point[]} points
 * @param {"x" | "y"} axis
 */
function mean(points, axis) {
  return points.reduce((sum, point) => sum + point[axis], 0) / points.length;
}

/**
 * Returns angles all around, of which the first few are centred on the left.
 * @param {number} count
 * @param {number} onTheLeft
 */
function ring(count, onTheLeft) {
  const middle = Math.max(onTheLeft - 1, 0) / 2;
  return Array.from({ length: count }, (_, index) => Math.PI - ((index - middle) * TURN) / count);
}

/**
 * Returns angles within the widest gap between a switch's links, from the top down.
 * @param {number[]} taken
 * @param {number} count
 * @param {number} outwards Settles a tie between gaps.
 */
function fan(taken, count, outwards) {
  const sorted = [...taken].sort((one, other) => one - other);
  const gaps = sorted.map((angle, index) => {
    const size = (sorted[index + 1] ?? sorted[0] + TURN) - angle;
    const middle = angle + size / 2;
    return { size, middle, worth: size + 0.3 * Math.cos(middle - outwards) };
  });
  const { size, middle } = gaps.reduce((best, gap) => (gap.worth > best.worth ? gap : best));
  const step = Math.min(0.9, (size * 0.46) / count) * (Math.cos(middle) < 0 ? -1 : 1);
  // A lone node leans upwards, or a chain would be drawn as one cramped line.
  if (count === 1 && taken.length === 1) return [middle - step];
  return Array.from({ length: count }, (_, index) => middle + (index - (count - 1) / 2) * step);
}

/**
 * Stretches the items along one axis to fill the pane.
 * @param {Item[]} items
 * @param {Point[]} halves Half the size of each, with its name.
 * @param {"x" | "y"} axis
 * @param {number} length
 */
function fit(items, halves, axis, length) {
  const values = items.map((item) => item[axis]);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const [before, after] = [low, high].map((end) => halves[values.indexOf(end)]?.[axis] + 10);
  // A network that is nearly a line stays one.
  const scale = (length - before - after) / Math.max(high - low, 1.5);
  for (const item of items)
    item[axis] = (length + before - after) / 2 + (item[axis] - (low + high) / 2) * scale;
}

/**
 * Pushes apart the items that overlap.
 * @param {Item[]} items
 * @param {Point[]} halves
 * @param {Point} size
 */
function part(items, halves, size) {
  const rounds = Math.min(80, Math.ceil(4e6 / items.length ** 2));
  for (let round = 0; round < rounds; round++) {
    items.forEach((item, index) => {
      for (let before = 0; before < index; before++) {
        const other = items[before];
        const x = halves[index].x + halves[before].x - Math.abs(item.x - other.x);
        const y = halves[index].y + halves[before].y - Math.abs(item.y - other.y);
        if (x <= 0 || y <= 0) continue;
        const axis = x < y ? "x" : "y";
        const push = (Math.min(x, y) / 2) * (item[axis] < other[axis] ? -1 : 1);
        item[axis] += push;
        other[axis] -= push;
      }
      item.x = clamp(item.x, halves[index].x, size.x - halves[index].x);
      item.y = clamp(item.y, item.radius + 6, size.y - halves[index].y);
    });
  }
}
