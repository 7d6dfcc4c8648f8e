/** @file Says where things lie in the sequence chart: each moment from the top, and each lifeline from the left. */

/** @import { Bundle } from "page/bundles.js" */
/** @import { Store } from "page/store.js" */
/** @import { Timeline } from "page/timeline.js" */
import { bundled, inOrder } from "page/bundles.js";
import { chosenNodes } from "page/filter.js";
import { squeezed } from "page/timeline.js";

/**
 * @typedef {object} Lanes
 * @property {(Bundle & { x: number })[]} all
 * @property {Map<number, number>} xOf By place.
 * @property {number} pitch
 * @property {number} width The whole chart's.
 */

export const MARGIN = 66;
export const ROW = 21;
export const TOP = 26;
const PIXELS_FOR_A_TENFOLD_WAIT = 11;
const NARROWEST_LANE = 46;

/**
 * Returns the heights of the moments on an axis that gives each label a row, and squeezes the waits.
 * @param {Timeline} timeline
 */
export function spacedByEvent({ moments }) {
  const heights = new Float64Array(moments.length);
  let [y, free] = [TOP, TOP];
  moments.forEach(({ time, begins, ends, event }, index) => {
    if (index) y += squeezed(time - moments[index - 1].time) * PIXELS_FOR_A_TENFOLD_WAIT;
    if (begins || event) {
      y = Math.max(y, free) + (event ? 4 : 0);
    }
    // A label lies above its line, where it must cover neither another label nor the end of an arrow.
    if (begins || ends || event) free = y + ROW;
    // The last stretch is long enough to name a node's state.
    heights[index] = index === moments.length - 1 ? y + 2 * ROW : y;
  });
  return heights;
}

/**
 * @param {Timeline} timeline
 * @param {number} scale Pixels for a second.
 */
export function linear({ times }, scale) {
  return times.map((time) => TOP + (time - times[0]) * scale);
}

/**
 * Gives a lifeline to each node, or under a filter to each that takes part.
 * @param {Store} store
 * @param {number} width The pane's.
 * @returns {Lanes}
 */
export function lanesOf({ run, filter, timeline, loss }, width) {
  const places = new Set(
    filter.node || filter.protocol || filter.message ? chosenNodes(run, filter) : run.nodes,
  );
  for (const { packet } of timeline.flights) places.add(packet.path[0]).add(packet.target ?? packet.path[0]);
  for (const node of loss ? run.nodes : []) {
    if (node === loss?.place || run.name(node) === loss?.receiver) places.add(node);
  }
  const room = width - MARGIN - 8;
  const bundles = bundled(run, inOrder(run, [...places]), Math.max(6, Math.floor(room / NARROWEST_LANE)));
  const pitch = Math.max(room / Math.max(bundles.length, 1), NARROWEST_LANE);
  const all = bundles.map((bundle, index) => ({
    ...bundle,
    x: Math.round(MARGIN + (index + 0.5) * pitch) + 0.5,
  }));
  const xOf = new Map(all.flatMap((lane) => lane.places.map((place) => [place, lane.x])));
  return { all, xOf, pitch, width: Math.max(width, MARGIN + all.length * pitch) };
}
