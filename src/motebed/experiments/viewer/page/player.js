/** @file Moves the present forwards while the run plays, or while the page follows a live run. */

/** @import { Store } from "page/store.js" */
import { indexOf, valueAt } from "page/numbers.js";
import { PACKET_BY_PACKET } from "page/store.js";

/** Seconds of the viewer's own time, below which nobody sees a packet travel. */
const LEAST_VISIBLE_FLIGHT = 0.4;

export const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/**
 * @param {Store} store
 * @param {number} elapsed Seconds since the last frame.
 */
export function advance(store, elapsed) {
  const { timeline, run } = store;
  if (store.isFollowing) follow(store, elapsed);
  else if (!store.isPlaying) return;
  else if (store.speed === PACKET_BY_PACKET) {
    store.moveTo(indexOf(timeline.paces, valueAt(timeline.paces, store.position) + elapsed));
  } else runClock(store, elapsed, store.speed);
  if (store.position >= timeline.last && run.data.verdict !== "running") {
    store.change({ isPlaying: false, isFollowing: false, leastFlight: 0 });
  }
}

/**
 * Glides towards the newest time, which comes about once a second.
 * @param {Store} store
 * @param {number} elapsed
 */
function follow(store, elapsed) {
  const behind = store.run.end - store.time;
  if (behind <= 0 && store.position >= store.timeline.last) return;
  if (reducedMotion.matches || behind > 5) store.moveTo(store.timeline.last);
  else runClock(store, elapsed, Math.max(1, behind));
}

/**
 * @param {Store} store
 * @param {number} elapsed
 * @param {number} speed
 */
function runClock(store, elapsed, speed) {
  const time = Math.min(store.time + elapsed * speed, store.run.end);
  store.leastFlight = LEAST_VISIBLE_FLIGHT * speed;
  store.moveTo(store.timeline.after(time), time);
}
