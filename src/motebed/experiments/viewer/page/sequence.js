/** @file Scrolls the sequence chart, and draws only the band of it that is in sight. */

/** @import { Store } from "page/store.js" */
import { find, html, refill, set, textWidth, watcher, write } from "page/dom.js";
import { clamp, indexOf, valueAt } from "page/numbers.js";
import { lanesOf, linear, spacedByEvent, TOP } from "page/sequence_axis.js";
import { Band } from "page/sequence_drawing.js";

/** The band moves in steps of this many pixels, and reaches one step beyond each edge of the pane. */
const STEP = 300;
/** Browsers cut an element off at some height above this. */
const TALLEST = 8e6;

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function sequenceView(store) {
  const pane = find("scroller", HTMLElement);
  const sheet = find("sheet", HTMLElement);
  const drawing = find("band", SVGSVGElement);
  const names = find("lanes", HTMLElement);
  const now = find("now", HTMLElement);
  const axis = find("axis", HTMLSelectElement);
  const [isNewAxis, isNewLanes, isNewBand, isNewJump, isNewPosition] = Array.from({ length: 5 }, watcher);
  let timeline = store.timeline;
  let heights = spacedByEvent(timeline);
  let lanes = lanesOf(store, 0);
  let magnification = 1;

  pane.addEventListener("scroll", store.changed);
  axis.addEventListener("change", () => store.change({ jumps: store.jumps + 1 }));
  for (const [id, factor] of /** @type {const} */ ([
    ["stretch", 2],
    ["squeeze", 0.5],
  ])) {
    find(id, HTMLButtonElement).addEventListener("click", () => {
      magnification = clamp(magnification * factor, 2 ** -10, 2 ** 12);
      store.change({ jumps: store.jumps + 1 });
    });
  }
  new ResizeObserver(store.changed).observe(pane);

  /** Works the heights out anew, keeping the same time at the top of the pane. */
  function measure() {
    const topTime = timeline.timeAt(indexOf(heights, pane.scrollTop + TOP));
    const offset = pane.scrollTop - valueAt(heights, timeline.before(topTime));
    timeline = store.timeline;
    const seconds = store.run.end - store.run.start;
    const scale = Math.min(400 * magnification, TALLEST / seconds);
    heights = axis.value === "linear" ? linear(timeline, scale) : spacedByEvent(timeline);
    sheet.style.height = `${heights[timeline.last] + 30}px`;
    pane.scrollTop = valueAt(heights, timeline.before(topTime)) + offset;
    find("magnifier", HTMLElement).hidden = axis.value !== "linear";
  }

  function nameLanes() {
    const isStaggered = lanes.all.some((lane) => textWidth(lane.name, 12) + 12 > lanes.pitch);
    const buttons = lanes.all.map(({ name, places }) =>
      html(
        "span",
        {},
        html("button", { "data-places": places.join(), "data-key": places[0], title: name }, name),
      ),
    );
    refill(names, buttons);
    names.classList.toggle("staggered", isStaggered);
    pane.style.setProperty("--pitch", `${lanes.pitch}px`);
    pane.style.setProperty("--width", `${lanes.width}px`);
  }

  /** Keeps the present in sight. @param {number} y */
  function reveal(y) {
    const room = pane.clientHeight - names.offsetHeight;
    const hasJumped = isNewJump(store.jumps);
    if (!isNewPosition(store.time, store.position) && !hasJumped) return;
    const isMoving = store.isPlaying || store.isFollowing;
    if (!isMoving && !hasJumped) return;
    const first =
      store.filter.message && timeline.flights.length ? heights[timeline.flights[0].from] - 40 : y;
    if (y > pane.scrollTop + room * (isMoving ? 0.7 : 0.9) || y < pane.scrollTop + 20) {
      pane.scrollTop = isMoving ? y - room * 0.7 : clamp(first, y - room * 0.85, y - room * 0.4);
    }
  }

  return () => {
    if (!pane.clientWidth) return;
    if (isNewAxis(store.timeline, axis.value, magnification)) measure();
    if (isNewLanes(timeline, store.loss, pane.clientWidth)) {
      lanes = lanesOf(store, pane.clientWidth);
      nameLanes();
    }
    const y = valueAt(heights, store.position);
    now.style.top = `${y}px`;
    reveal(y);
    const top = Math.max(0, (Math.floor(pane.scrollTop / STEP) - 1) * STEP);
    const bottom = Math.min(top + pane.clientHeight + 3 * STEP, Math.max(sheet.offsetHeight, top));
    if (!isNewBand(heights, lanes, top, bottom, store.selection)) return;
    const band = new Band(store, lanes, heights, top, bottom);
    drawing.style.top = `${top}px`;
    set(drawing, { width: lanes.width, height: bottom - top });
    refill(drawing, band.draw(axis.value === "linear"));
    const nothing = store.run.data.packets.length
      ? `No ${store.run.noun} on this page passes the filters.`
      : `There is no ${store.run.noun} to show.`;
    write(find("sequence-remark", HTMLElement), timeline.flights.length ? band.remark : nothing);
  };
}
