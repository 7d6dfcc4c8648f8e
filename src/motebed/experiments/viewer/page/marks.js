/** @file Gives each kind of packet, state and event its shape, so that none is told by colour alone. */

/** @import { Event, Packet, State } from "page/types.js" */
import { svg } from "page/dom.js";

/** Outlines about 10 wide, around the origin. There are as many as there are `ink-N` classes. */
const SHAPES = [
  "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
  "M-4.3-4.3h8.6v8.6h-8.6z",
  "M0-6 6 0 0 6-6 0z",
  "M0-5.5 5.8 4.5H-5.8z",
  "M0 5.5 5.8-4.5H-5.8z",
  "M-2-5.5h4v3.5h3.5v4H2v3.5h-4V2h-3.5v-4H-2z",
];
const DASHES = [[], [7, 3], [2, 3], [9, 3, 2, 3], [4, 4], [12, 4]];

/** Returns the style of a series or a kind. Beyond the colours, each pairs with another shape. @param {number} index */
export function styleOf(index) {
  const pattern = (index + Math.floor(index / SHAPES.length)) % SHAPES.length;
  return { ink: `ink-${index % SHAPES.length}`, shape: SHAPES[pattern], dash: DASHES[pattern] };
}

/** @type {Record<State, string>} */
export const STATE_SIGNS = {
  running: "",
  waiting: "…",
  frozen: "❄︎",
  stopped: "■",
  crashed: "✕",
  unpowered: "○",
};
/** @type {Record<Event["kind"], string>} */
export const EVENT_SIGNS = { fault: "▼", fault_over: "△", decision: "◆" };

/** @type {Map<string, number>} Kinds keep their marks while a live run goes on. */
const inks = new Map();

/** Returns the first word of a packet's label, such as PUBLISH, or the sender in a message's id. @param {Packet} packet */
export function kindOf(packet) {
  return packet.isBareTcp ? "TCP" : packet.label.split(/[ ,/]/, 1)[0];
}

/**
 * Hands out the marks to kinds that have none, the commonest first.
 * @param {Packet[]} packets
 * @returns {Packet[]} One packet of each kind, in that order.
 */
export function learnKinds(packets) {
  /** @type {Map<string, { count: number, packet: Packet }>} */
  const kinds = new Map();
  for (const packet of packets) {
    const kind = kindOf(packet);
    kinds.set(kind, { count: (kinds.get(kind)?.count ?? 0) + 1, packet });
  }
  const sorted = [...kinds].sort((one, other) => other[1].count - one[1].count);
  for (const [kind, { packet }] of sorted) {
    if (!inks.has(kind) && !packet.isBareTcp) inks.set(kind, inks.size);
  }
  return sorted.map(([, { packet }]) => packet);
}

/** Returns the class that colours a packet. @param {Packet} packet */
export function inkOf(packet) {
  return packet.isBareTcp ? "ink-bare" : styleOf(inks.get(kindOf(packet)) ?? 0).ink;
}

/** @param {Packet} packet */
export function shapeOf(packet) {
  return styleOf(packet.isBareTcp ? 0 : (inks.get(kindOf(packet)) ?? 0)).shape;
}

/**
 * @param {number} x
 * @param {number} y
 */
export function cross(x, y, radius = 5) {
  const side = 2 * radius;
  return svg("path", {
    class: "cross",
    d: `M${x - radius} ${y - radius}l${side} ${side}m0 ${-side}l${-side} ${side}`,
  });
}

/**
 * Draws the head of an arrow, with its tip at the second point.
 * @param {{ x: number, y: number }} from
 * @param {{ x: number, y: number }} to
 */
export function arrowhead(from, to) {
  const angle = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
  return svg("path", {
    class: "head",
    d: "M0 0-9-3.6V3.6z",
    transform: `translate(${to.x} ${to.y}) rotate(${angle})`,
  });
}
