/** @file Fills the side panel's three tabs: the run, its lost messages, and what is selected. */

/** @import { Run } from "page/run.js" */
/** @import { Store } from "page/store.js" */
import { details } from "page/details.js";
import { find, html, refill, set, watcher, write } from "page/dom.js";
import { EVENT_SIGNS } from "page/marks.js";
import { clock, counted, countWhile } from "page/numbers.js";
import { note, story, timed } from "page/widgets.js";

const TABS = ["run", "lost", "details"];

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function panelView(store) {
  const tabs = TABS.map((name) => find(`${name}-tab`, HTMLButtonElement));
  const [summary, lost, selected] = TABS.map((name) => find(name, HTMLElement));
  tabs.forEach((tab, index) => {
    tab.addEventListener("click", () => store.change({ tab: TABS[index] }));
  });
  const [isNewRun, isNewLosses, isNewLoss, isNewDetails, isNewSelection] = Array.from({ length: 5 }, watcher);

  return () => {
    const { run, loss, selection, time } = store;
    [summary, lost, selected].forEach((panel, index) => {
      const isShown = store.tab === TABS[index];
      const hadFocus = !isShown && panel.contains(document.activeElement);
      set(tabs[index], { "aria-pressed": String(isShown) });
      panel.hidden = !isShown;
      if (hadFocus) queueMicrotask(() => find(store.tab, HTMLElement).focus());
    });
    if (isNewRun(run)) {
      refill(summary, ofRun(run));
      const { verdict, lossesInAll } = run.data;
      write(
        tabs[1],
        verdict === "running" && !lossesInAll ? "Lost" : `Lost (${lossesInAll.toLocaleString("en")})`,
      );
    }
    if (store.tab === "lost" && isNewLosses(run, loss)) refill(lost, ofLosses(store));
    if (isNewLoss(loss?.message, loss?.receiver))
      lost.querySelector(".followed")?.scrollIntoView({ block: "nearest" });
    const log = selection?.kind === "places" ? run.places[selection.places[0]].log : null;
    const changes = log && [
      ...[run.states, run.linkStates, run.servers].map((history) => history.countAt(time)),
      countWhile(log, ([at]) => (at ?? time) <= time),
    ];
    if (isNewDetails(run, selection, changes?.join())) refill(selected, details(store));
    if (isNewSelection(selection)) selected.scrollTop = 0;
  };
}

/** @param {Run} run */
function ofRun(run) {
  const { expectations, notes } = run.data;
  const remarks = [
    ...notes,
    ...(run.gaps().length ? [`Where the time is hatched, the page has only some of the ${run.noun}s.`] : []),
  ];
  const checks = expectations.map(([text, holds]) =>
    html(
      "li",
      { class: holds ? "good" : "bad" },
      html("b", { role: "img", "aria-label": holds ? "holds" : "fails" }, holds ? "✓" : "✕"),
      html("span", {}, text),
    ),
  );
  const events = run.events.map(({ time, kind, text }, index) =>
    html("li", { class: kind }, timed("time", time, time, `${EVENT_SIGNS[kind]} ${text}`, `event ${index}`)),
  );
  const none =
    run.data.verdict === "running" ? "They are judged when the run ends." : "The scenario has none.";
  return [
    html("h4", {}, "Expectations"),
    checks.length ? html("ul", { class: "rows checks" }, ...checks) : note(none),
    remarks.length > 0 && html("h4", {}, "Notes, and what is left out"),
    ...remarks.map(note),
    html("h4", {}, "Faults and decisions"),
    events.length ? html("ol", { class: "rows" }, ...events) : note("There are none."),
  ];
}

/** @param {Store} store */
function ofLosses({ run, loss: followed }) {
  const { losses, lossesInAll, verdict } = run.data;
  if (!lossesInAll)
    return [
      note(
        verdict === "running"
          ? "Lost messages are listed when the run has ended."
          : "No message is known to be lost.",
      ),
    ];
  if (!losses.length) return [note(`This page lists none of the ${counted(lossesInAll, "lost message")}.`)];
  const count =
    losses.length < lossesInAll
      ? `The first ${losses.length.toLocaleString("en")} of ${lossesInAll.toLocaleString("en")}`
      : counted(lossesInAll, "lost message");
  const rows = losses.map((loss, index) => {
    const isFollowed = loss === followed;
    const button = html(
      "button",
      {
        "data-loss": index,
        "data-key": `${loss.message} ${loss.receiver}`,
        "aria-expanded": String(isFollowed),
      },
      html("b", {}, loss.message),
      ` → ${loss.receiver}`,
      html("small", {}, `${clock(loss.time)} · ${loss.why || loss.cause}`),
    );
    return html(
      "div",
      { class: isFollowed ? "loss followed" : "loss" },
      button,
      isFollowed && story(run, loss.message),
    );
  });
  return [note(`${count}. Pick one to see where and why it died.`), ...rows];
}
