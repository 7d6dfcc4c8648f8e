/** @file Draws what moves on the network: the packets under way, the open packet's way, and where a message died. */

/** @import { Layout } from "page/layout.js" */
/** @import { Store } from "page/store.js" */
/** @import { Point } from "page/switch_layout.js" */
/** @import { Loss, Packet } from "page/types.js" */
import { fitted, svg, textWidth } from "page/dom.js";
import { arrowhead, cross, inkOf, shapeOf } from "page/marks.js";
import { clamp, indexOf, valueAt } from "page/numbers.js";
import { reducedMotion } from "page/player.js";
import { isLost } from "page/run.js";
import { PACKET_BY_PACKET } from "page/store.js";

export const MOST_DRAWN = 250;
const MOST_LABELLED = 3;
/** The share of a flight that is spread evenly over its hops, so that a hop with no delay can be seen. */
const EVEN_SHARE = 0.4;

/**
 * Returns the packets on the network, each with how much of its way it has come. A lost one lingers from 1 to 2.
 * @param {Store} store
 */
export function underWay({ timeline, position, time, speed, leastFlight, isFollowing }) {
  const isPaced = speed === PACKET_BY_PACKET && !isFollowing;
  const now = isPaced ? valueAt(timeline.paces, position) : time;
  const lingering = isPaced ? 1.2 : 2 * leastFlight;
  const found = [];
  for (const { packet, from, to } of timeline.flights) {
    if (from > position) continue;
    const start = isPaced ? timeline.paces[from] : packet.times[0];
    const end = isPaced ? timeline.paces[to] : Math.max(packet.ended, start + leastFlight);
    if (now < end) found.push({ packet, progress: (now - start) / (end - start) });
    else if (isLost(packet) && now < end + lingering)
      found.push({ packet, progress: 1 + (now - end) / lingering });
  }
  return found;
}

/**
 * @param {Point} from
 * @param {Point} to
 * @param {number} share
 */
function between(from, to, share) {
  return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
}

/**
 * Returns the corners of a packet's way. One that did not arrive ends in the middle of its last link.
 * @param {Packet} packet
 * @param {Layout} layout
 */
function wayOf(packet, { pointOf, itemOf }) {
  const points = packet.path.map((place) => pointOf[place]);
  const last = itemOf[packet.path[packet.path.length - 1]];
  return packet.towards === null ? points : [...points, between(last, itemOf[packet.towards], 0.5)];
}

/**
 * @param {Packet} packet
 * @param {Point[]} way
 * @param {number} progress
 */
function pointOn(packet, way, progress) {
  const hops = way.length - 1;
  if (hops === 0 || progress >= 1) return way[hops];
  const whole = packet.ended - packet.times[0];
  const shares = way.map((_, hop) => {
    const real = whole > 0 ? ((packet.times[hop] ?? packet.ended) - packet.times[0]) / whole : hop / hops;
    return real * (1 - EVEN_SHARE) + (hop / hops) * EVEN_SHARE;
  });
  const corner = indexOf(shares, progress);
  const hop = Math.min(Math.floor(corner), hops - 1);
  return between(way[hop], way[hop + 1], reducedMotion.matches ? 0.5 : corner - hop);
}

/**
 * Draws a few words above a point, within the pane.
 * @param {string} text
 * @param {Point} point
 * @param {number} width The pane's.
 */
function drawTag(text, point, width) {
  const words = fitted(text, 11, Math.min(width - 20, 280));
  const half = textWidth(words, 11) / 2 + 6;
  const [x, y] = [clamp(point.x, half + 2, width - half - 2), Math.max(point.y - 21, 10)];
  const box = svg("rect", { x: x - half, y: y - 9, width: 2 * half, height: 18, rx: 5 });
  return svg("g", { class: "tag" }, box, svg("text", { x, y: y + 4 }, words));
}

/**
 * @param {{ packet: Packet, progress: number }[]} moving
 * @param {Layout} layout
 * @param {number} width
 */
export function drawPackets(moving, layout, width) {
  const every = Math.ceil(moving.length / MOST_DRAWN);
  const drawn = moving
    .filter(({ packet }) => packet.number % every === 0 || isLost(packet))
    .slice(-2 * MOST_DRAWN);
  /** @type {Point[]} */
  const tagged = [];
  return drawn.map(({ packet, progress }) => {
    const { x, y } = pointOn(packet, wayOf(packet, layout), progress);
    const scale = packet.isBareTcp || moving.length > 60 ? 0.8 : 1.3;
    const isGone = progress >= 1 && isLost(packet);
    const hasTag = moving.length <= MOST_LABELLED && tagged.every((other) => Math.abs(other.y - y) > 19);
    if (hasTag) tagged.push({ x, y });
    return svg(
      "g",
      {
        class: `packet ${inkOf(packet)}`,
        "data-packet": packet.number,
        opacity: Math.min(1, 2.3 - progress),
      },
      svg("title", {}, packet.label),
      svg("circle", { class: packet.isRetransmission && !isGone ? "again" : "reach", cx: x, cy: y, r: 11 }),
      isGone
        ? cross(x, y, 7)
        : svg("path", {
            class: "body",
            d: shapeOf(packet),
            transform: `translate(${x} ${y}) scale(${scale})`,
          }),
      hasTag && drawTag(packet.label, { x, y }, width),
    );
  });
}

/**
 * Draws the whole way of the packet that is open.
 * @param {Packet} packet
 * @param {Layout} layout
 * @param {number} width
 */
export function drawWay(packet, layout, width) {
  const way = wayOf(packet, layout);
  const last = way.length - 1;
  const before = way[Math.max(last - 1, 0)];
  if (last > 0 && packet.towards === null) {
    const { radius } = layout.itemOf[packet.path[last]];
    const length = Math.hypot(before.x - way[last].x, before.y - way[last].y);
    if (way[last] === layout.itemOf[packet.path[last]])
      way[last] = between(way[last], before, (radius + 4) / length);
  }
  const d = `M${way.map(({ x, y }) => `${x} ${y}`).join("L")}`;
  const ink = inkOf(packet);
  const line = svg(
    "g",
    { class: `way ${ink}` },
    svg("path", { class: "line", d, pathLength: 1 }),
    isLost(packet) ? cross(way[last].x, way[last].y, 7) : arrowhead(before, way[last]),
  );
  return {
    line,
    tag: svg("g", { class: ink }, drawTag(packet.label, between(way[0], way[Math.min(1, last)], 0.5), width)),
  };
}

/**
 * Rings the place or the link at which a message died.
 * @param {Loss} loss
 * @param {Layout} layout
 * @param {number} width
 */
export function drawDeath({ place, towards, message }, { itemOf, pointOf }, width) {
  const { x, y } = towards === null ? pointOf[place] : between(itemOf[place], itemOf[towards], 0.5);
  const radius = towards === null && itemOf[place].places.length === 1 ? itemOf[place].radius + 9 : 14;
  return svg(
    "g",
    { class: "death" },
    svg("circle", { cx: x, cy: y, r: radius }),
    towards === null ? cross(x + radius * 0.7, y - radius * 0.7, 6) : cross(x, y, 6),
    drawTag(`${message} died here`, { x, y: y - radius + 8 }, width),
  );
}
