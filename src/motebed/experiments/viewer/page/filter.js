/** @file Chooses the packets that the network and the sequence chart show. */

/** @import { Run } from "page/run.js" */

/**
 * @typedef {object} Filter
 * @property {string} node Empty, `place:INDEX`, `group:NAME`, or `without:NAME` for all but that group.
 * @property {string} protocol
 * @property {string} message
 * @property {boolean} foldsTcp
 */

/** @type {Filter} */
export const NO_FILTER = { node: "", protocol: "", message: "", foldsTcp: true };

/**
 * Returns the nodes that a filter names, or null if it names none.
 * @param {Run} run
 * @param {Filter} filter
 */
export function chosenNodes(run, { node }) {
  if (!node || node.startsWith("without:")) return null;
  return new Set(
    run.nodes.filter((index) => node === `place:${index}` || node === `group:${run.places[index].group}`),
  );
}

/**
 * @param {Run} run
 * @param {Filter} filter
 */
export function chosenPackets(run, filter) {
  const nodes = chosenNodes(run, filter);
  const unwanted = new Set(run.nodes.filter((index) => filter.node === `without:${run.places[index].group}`));
  return run.data.packets.filter(
    (packet) =>
      // Whoever asks for TCP wants to see it.
      !(filter.foldsTcp && packet.isBareTcp && filter.protocol !== packet.protocol) &&
      (!nodes || nodes.has(packet.path[0]) || nodes.has(packet.target ?? -1)) &&
      !(unwanted.has(packet.path[0]) || unwanted.has(packet.target ?? -1)) &&
      (!filter.protocol || packet.protocol === filter.protocol) &&
      (!filter.message || packet.messages.includes(filter.message)),
  );
}
