/** @file Draws one chart with uPlot, on the scrub bar's time axis. */

/** @import { Store } from "page/store.js" */
/** @import { Chart, Series } from "page/types.js" */
import { html, set, svg, watcher, write } from "page/dom.js";
import { styleOf } from "page/marks.js";
import { countWhile, duration, rounded, ticks } from "page/numbers.js";
import { TICK_SPACING } from "page/scrub.js";
import { note } from "page/widgets.js";

const AXIS_WIDTH = 64;
const MOST_DOTS = 6000;

/** Returns a colour of the style sheet, as a canvas needs it. @param {string} name */
function colour(name) {
  const probe = document.body.appendChild(html("span"));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

export class Plot {
  /** @type {Set<string>} */
  #hidden;
  /** @type {number | null} */
  #hovered = null;
  #isNewData = watcher();
  #isNewReading = watcher();

  /**
   * @param {Store} store
   * @param {Chart} chart
   * @param {{ width: number, height: number }} size Of the area within the axes.
   * @param {Set<string>} hidden The series that the user has switched off.
   */
  constructor(store, chart, size, hidden) {
    this.store = store;
    this.chart = chart;
    this.#hidden = hidden;
    this.inks = chart.series.map((_, index) => colour(styleOf(index).ink));
    this.eventInks = { fault: colour("fault"), fault_over: colour("muted"), decision: colour("decision") };
    this.readings = chart.series.map(() => html("b"));
    this.now = html("div", { class: "now" });
    const holder = html("div", { class: "plot", role: "img", "aria-label": `${chart.title}. ${chart.note}` });
    const key = html(
      "div",
      { class: "series" },
      ...chart.series.map((series, index) => this.#entry(series, index)),
    );
    this.element = html(
      "figure",
      {},
      html("figcaption", {}, html("h3", {}, chart.title), note(chart.note)),
      key,
      holder,
    );
    this.plot = new uPlot(this.#options(size), [[], ...chart.series.map(() => [])], holder);
    this.plot.over.append(this.now);
    this.plot.over.addEventListener("dblclick", () => store.change({ zoom: null }));
    this.plot.over.addEventListener("click", (event) => {
      store.seek(this.plot.posToVal(event.clientX - this.plot.over.getBoundingClientRect().left, "x"));
    });
  }

  /** @param {Chart} chart With the same series as before, and perhaps more values. */
  draw(chart) {
    const [from, to] = this.store.span;
    const { time } = this.store;
    if (this.#isNewData(chart, from, to, this.#hidden.size)) {
      this.chart = chart;
      const tables = chart.series.map(
        ({ times, values }) => /** @type {uPlot.AlignedData} */ ([times, values]),
      );
      this.plot.batch(() => {
        chart.series.forEach(({ name }, index) => {
          this.plot.setSeries(index + 1, { show: !this.#hidden.has(name) });
        });
        this.plot.setData(tables.length ? uPlot.join(tables) : [[]], false);
        this.plot.setScale("x", { min: from, max: to });
      });
    }
    this.now.hidden = time < from || time > to;
    this.now.style.left = `${((time - from) / (to - from)) * 100}%`;
    const read = this.#hovered ?? time;
    if (!this.#isNewReading(chart, read)) return;
    chart.series.forEach(({ times, values }, index) => {
      const value = values[countWhile(times, (each) => each <= read) - 1] ?? null;
      write(this.readings[index], value === null ? "–" : this.#words(value));
    });
  }

  /** @param {number} value */
  #words(value) {
    return this.chart.unit === "seconds"
      ? duration(value)
      : `${rounded(value)}${this.chart.unit === "per second" ? "/s" : ""}`;
  }

  /**
   * @param {Series} series
   * @param {number} index
   */
  #entry({ name }, index) {
    const { ink, shape, dash } = styleOf(index);
    const sample =
      this.chart.shape === "dots"
        ? svg("path", { class: "head", d: shape, transform: "scale(0.8)" })
        : svg("path", { class: "line", d: "M-12 0H12", "stroke-dasharray": dash.join(" ") });
    const button = html(
      "button",
      {
        title: name,
        "aria-pressed": String(!this.#hidden.has(name)),
        "data-key": `${this.chart.title} ${name}`,
      },
      svg("svg", { class: ink, viewBox: "-12 -6 24 12", "aria-hidden": true }, sample),
      html("span", {}, name),
      this.readings[index],
    );
    button.addEventListener("click", () => {
      if (!this.#hidden.delete(name)) this.#hidden.add(name);
      set(button, { "aria-pressed": String(!this.#hidden.has(name)) });
      this.store.changed();
    });
    return button;
  }

  /**
   * @param {{ width: number, height: number }} size
   * @returns {uPlot.Options}
   */
  #options({ width, height }) {
    const { store, chart } = this;
    const grid = { stroke: colour("rule"), width: 1 };
    const paths = {
      line: uPlot.paths.linear?.(),
      steps: uPlot.paths.stepped?.({ align: 1, extend: true }),
      dots: () => null,
    };
    return {
      width: width + AXIS_WIDTH,
      height,
      padding: [8, 0, 7, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: "time" },
        drag: { setScale: false, dist: 4 },
        bind: { dblclick: () => null },
      },
      scales: {
        x: { time: false, range: () => store.span },
        y: { range: () => [0, this.#highest() * 1.05 || 1] },
      },
      axes: [
        {
          size: 0,
          grid,
          ticks: { show: false },
          splits: () => ticks(...store.span, width / TICK_SPACING).times,
          values: () => [],
        },
        {
          size: AXIS_WIDTH,
          space: 24,
          grid,
          ticks: { show: false },
          stroke: colour("muted"),
          font: "11px system-ui, sans-serif",
          values: (_, splits) => splits.map((value) => this.#words(value)),
        },
      ],
      series: [
        {},
        ...chart.series.map((_, index) => ({
          stroke: this.inks[index],
          width: 1.6,
          dash: styleOf(index).dash.map((length) => length * devicePixelRatio),
          paths: paths[chart.shape],
          points: { show: false },
        })),
      ],
      hooks: {
        draw: [(plot) => this.#drawMarks(plot)],
        setCursor: [
          (plot) => {
            const left = plot.cursor.left ?? -1;
            this.#hovered = left < 0 ? null : plot.posToVal(left, "x");
            store.changed();
          },
        ],
        setSelect: [
          (plot) => {
            const { left, width: dragged } = plot.select;
            if (dragged > 0 && plot.cursor.event)
              store.zoomTo(plot.posToVal(left, "x"), plot.posToVal(left + dragged, "x"));
            plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
          },
        ],
      },
    };
  }

  /** Returns the indices of a series' values within the span, and of one on each side. @param {Series} series */
  #within({ times }) {
    const [from, to] = this.store.span;
    const first = Math.max(countWhile(times, (time) => time < from) - 1, 0);
    return [first, Math.min(countWhile(times, (time) => time <= to) + 1, times.length)];
  }

  #highest() {
    return this.chart.series
      .filter(({ name }) => !this.#hidden.has(name))
      .flatMap((series) => series.values.slice(...this.#within(series)))
      .reduce((/** @type {number} */ most, value) => Math.max(most, value ?? 0), 0);
  }

  /**
   * Draws the faults and the dots. uPlot's own dots have one shape, and only one for each time.
   * @param {uPlot} plot
   */
  #drawMarks(plot) {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width, ctx.canvas.height);
    ctx.clip();
    ctx.lineWidth = devicePixelRatio;
    for (const { time, kind } of this.store.run.events) {
      ctx.strokeStyle = this.eventInks[kind];
      ctx.setLineDash((kind === "fault" ? [5, 3] : [2, 3]).map((length) => length * devicePixelRatio));
      ctx.stroke(new Path2D(`M${plot.valToPos(time, "x", true)} ${bbox.top}v${bbox.height}`));
    }
    this.chart.series.forEach((series, index) => {
      // A line through a single value would show nothing.
      if (this.#hidden.has(series.name) || (this.chart.shape !== "dots" && series.times.length > 1)) return;
      const [first, end] = this.#within(series);
      const size = (end - first > MOST_DOTS ? 0.25 : end - first > 100 ? 0.42 : 0.7) * devicePixelRatio;
      const shape = new Path2D(styleOf(index).shape);
      ctx.fillStyle = this.inks[index];
      for (let at = first; at < end; at++) {
        const value = series.values[at];
        if (value === null) continue;
        ctx.setTransform(
          size,
          0,
          0,
          size,
          plot.valToPos(series.times[at], "x", true),
          plot.valToPos(value, "y", true),
        );
        ctx.fill(shape);
      }
    });
    ctx.restore();
  }
}
