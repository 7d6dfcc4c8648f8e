/** @file Draws the bar that scrubs through time. Its ticks are the charts' time axis too. */

/** @import { Store } from "page/store.js" */
import { find, set, svg, watcher } from "page/dom.js";
import { cross, EVENT_SIGNS } from "page/marks.js";
import { clamp, clock, ticks } from "page/numbers.js";

const TRACK_TOP = 14;
const TRACK_HEIGHT = 22;
const BIN_WIDTH = 3;
export const TICK_SPACING = 70;

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function scrubView(store) {
  const bar = find("scrub", HTMLElement);
  const drawing = find("track", SVGSVGElement);
  const thumb = find("thumb", HTMLElement);
  const seek = (/** @type {PointerEvent} */ event) => {
    const { left, width } = bar.getBoundingClientRect();
    const [from, to] = store.span;
    store.seek(from + clamp((event.clientX - left) / width, 0, 1) * (to - from));
  };
  bar.addEventListener("pointerdown", (event) => {
    bar.setPointerCapture(event.pointerId);
    seek(event);
  });
  bar.addEventListener("pointermove", (event) => bar.hasPointerCapture(event.pointerId) && seek(event));
  let width = 0;
  new ResizeObserver(() => {
    width = bar.clientWidth;
    store.changed();
  }).observe(bar);
  const isNew = watcher();

  return () => {
    const { run, time } = store;
    const [from, to] = store.span;
    if (width && isNew(store.timeline, from, to, width)) drawing.replaceChildren(...drawTrack(store, width));
    thumb.style.left = `${clamp((time - from) / (to - from), 0, 1) * 100}%`;
    set(bar, {
      "aria-valuemin": run.start,
      "aria-valuemax": run.end,
      "aria-valuenow": time,
      "aria-valuetext": clock(time),
    });
  };
}

/**
 * @param {Store} store
 * @param {number} width
 */
function drawTrack({ run, timeline, span: [from, to] }, width) {
  const x = (/** @type {number} */ time) => clamp((time - from) / (to - from), 0, 1) * width;
  /** @type {(kind: string, start: number, end: number, title: string) => SVGElement} */
  const stretch = (kind, start, end, title) =>
    svg(
      "rect",
      { class: kind, x: x(start), y: TRACK_TOP, width: x(end) - x(start), height: TRACK_HEIGHT },
      svg("title", {}, title),
    );
  /** Keeps one of the things that would be drawn on one spot. @type {<T extends { time: number }>(all: T[]) => T[]} */
  const thinned = (all) => [
    ...new Map(
      all
        .filter(({ time }) => time >= from && time <= to)
        .map((each) => [Math.round(x(each.time) / 5), each]),
    ).values(),
  ];
  const bins = new Array(Math.ceil(width / BIN_WIDTH) + 1).fill(0);
  for (const { packet } of timeline.flights) {
    if (packet.times[0] >= from && packet.times[0] <= to) bins[Math.floor(x(packet.times[0]) / BIN_WIDTH)]++;
  }
  const most = Math.max(...bins);
  const bottom = TRACK_TOP + TRACK_HEIGHT;
  const bars = bins.map((count, bin) =>
    count ? `M${(bin + 0.5) * BIN_WIDTH} ${bottom}v${-2 - Math.sqrt(count / most) * (TRACK_HEIGHT - 4)}` : "",
  );
  const { times, decimals } = ticks(from, to, width / TICK_SPACING);
  return [
    stretch("ground", from, to, `The bars count the ${run.noun}s that are shown.`),
    stretch("set-up", from, Math.max(from, 0), "Set-up"),
    ...run
      .gaps()
      .map(([start, end]) =>
        stretch("gap", start, end, `Only some ${run.noun}s of this time are on the page.`),
      ),
    svg("path", { class: "density", d: bars.join("") }),
    ...times.flatMap((time) => [
      svg("path", { class: "tick", d: `M${x(time)} ${bottom}v4` }),
      svg("text", { class: "time", x: x(time), y: bottom + 15 }, clock(time, decimals)),
    ]),
    ...thinned(run.data.losses).map(({ time, message }) =>
      svg("g", {}, svg("title", {}, `${message} is lost`), cross(x(time), TRACK_TOP + TRACK_HEIGHT / 2, 3.5)),
    ),
    // A fault is drawn last, so that the decision which follows at once does not hide it.
    ...["decision", "fault_over", "fault"]
      .flatMap((kind) => thinned(run.events.filter((event) => event.kind === kind)))
      .map(({ time, kind, text }) =>
        svg(
          "text",
          { class: `sign ${kind}`, x: x(time), y: TRACK_TOP - 3 },
          svg("title", {}, text),
          EVENT_SIGNS[kind],
        ),
      ),
  ];
}
