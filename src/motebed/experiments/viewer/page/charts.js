/** @file Shows the chart that the user picks, or all of them, above the scrub bar. */

/** @import { Store } from "page/store.js" */
import { find, html, refill, watcher, write } from "page/dom.js";
import { Plot } from "page/plot.js";

const LEAST_HEIGHT = 104;

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function chartsView(store) {
  const picker = find("chart-picker", HTMLElement);
  const holder = find("plots", HTMLElement);
  const bar = find("scrub", HTMLElement);
  const [isNewChoice, isNewShape] = [watcher(), watcher()];
  /** @type {string | null | undefined} The chosen chart's title. It is null for none, and undefined for the first. */
  let chosen;
  /** @type {Plot[]} */
  let plots = [];
  /** @type {Map<string, Set<string>>} The series that are switched off, by chart. */
  const hidden = new Map();
  picker.addEventListener("click", ({ target }) => {
    if (!(target instanceof HTMLButtonElement)) return;
    const isEnlarged = document.body.dataset.enlarged === "charts";
    chosen = target.ariaPressed === "true" && !isEnlarged ? null : target.textContent;
    if (isEnlarged) plots.find((plot) => plot.chart.title === chosen)?.element.scrollIntoView();
    store.changed();
  });

  return () => {
    const { charts } = store.run.data;
    const isEnlarged = document.body.dataset.enlarged === "charts";
    const title = chosen === undefined ? charts[0]?.title : chosen;
    const shown = charts.filter((chart) => isEnlarged || chart.title === title);
    if (isNewChoice(charts, title, isEnlarged, store.looks)) {
      const buttons = charts.map((chart) =>
        html(
          "button",
          { "aria-pressed": String(shown.includes(chart)), "data-key": chart.title, title: chart.note },
          chart.title,
        ),
      );
      refill(picker, buttons);
      const note = find("chart-note", HTMLElement);
      note.title = isEnlarged ? "" : (shown[0]?.note ?? "");
      write(note, note.title);
      const shape = JSON.stringify(
        shown.map((chart) => [chart.title, chart.series.map((series) => series.name)]),
      );
      if (isNewShape(shape, isEnlarged, store.looks)) {
        const focused =
          holder.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
        for (const { plot } of plots) plot.destroy();
        const height = Math.max(
          LEAST_HEIGHT,
          isEnlarged ? holder.clientHeight / shown.length - 30 : innerHeight * 0.14,
        );
        plots = shown.map((chart) => {
          const off = hidden.get(chart.title) ?? new Set();
          hidden.set(chart.title, off);
          return new Plot(store, chart, { width: bar.clientWidth, height: Math.floor(height) }, off);
        });
        holder.replaceChildren(...plots.map((plot) => plot.element));
        for (const button of holder.querySelectorAll("button"))
          if (button.dataset.key === focused) button.focus();
      }
    }
    plots.forEach((plot, index) => {
      plot.draw(shown[index]);
    });
  };
}
