/** @file Gives the keyboard its shortcuts, and lists them. */

/** @import { Store } from "page/store.js" */
import { find, html } from "page/dom.js";
import { SPEEDS } from "page/store.js";

/** @typedef {[string, Record<string, () => void>]} Shortcut What it does, and its keys. */

/** @type {Record<string, string>} */
const KEY_NAMES = { " ": "Space", ArrowLeft: "←", ArrowRight: "→", Escape: "Esc" };

/**
 * @param {Store} store
 * @returns {Shortcut[]}
 */
function shortcutsOf(store) {
  const click = (/** @type {string} */ selector) => () =>
    document.querySelector(selector)?.dispatchEvent(new MouseEvent("click", { bubbles: true }));
  const skip = (/** @type {number} */ share) => () =>
    store.seek(store.time + (store.span[1] - store.span[0]) * share);
  const shift = (/** @type {number} */ step) => () => {
    store.change({ speed: SPEEDS[SPEEDS.indexOf(store.speed) + step] ?? store.speed, leastFlight: 0 });
  };
  const nextLoss = (/** @type {1 | -1} */ step) => () => {
    const { losses } = store.run.data;
    const loss = store.loss ? losses[losses.indexOf(store.loss) + step] : losses.at(step > 0 ? 0 : -1);
    if (loss) store.followLoss(loss);
  };
  const enlarge = (/** @type {string} */ pane) => click(`[data-enlarge=${pane}]`);
  return [
    ["Play or pause", { " ": () => store.togglePlay(), k: () => store.togglePlay() }],
    [
      "Step to the packet before, or the next, and open it",
      { ArrowLeft: () => store.step(-1), ArrowRight: () => store.step(1) },
    ],
    ["Skip back or forwards in time", { j: skip(-0.02), l: skip(0.02) }],
    [
      "Go to the start or the end",
      { Home: () => store.seek(store.run.start), End: () => store.seek(store.run.end) },
    ],
    [
      "Go to the fault or decision before, or the next",
      { "[": () => store.stepToEvent(-1), "]": () => store.stepToEvent(1) },
    ],
    ["Follow the lost message before, or the next", { p: nextLoss(-1), n: nextLoss(1) }],
    ["Play slower or faster", { "<": shift(-1), ">": shift(1) }],
    [
      "Show the whole run, or zoom the time axis in or out",
      { "+": click("#zoom-in"), "-": click("#zoom-out"), 0: click("#zoom-all") },
    ],
    ["Fold TCP away, or show it", { t: () => store.setFilter({ foldsTcp: !store.filter.foldsTcp }) }],
    ["Filter by a message's id", { "/": () => find("message-filter", HTMLInputElement).select() }],
    ["Clear the filters and the selection", { Escape: () => store.clear() }],
    [
      "Enlarge the network, the sequence chart or the charts",
      { 1: enlarge("network"), 2: enlarge("sequence"), 3: enlarge("charts") },
    ],
    ["Go back to live", { b: () => store.followLive() }],
    ["Switch between light and dark", { d: click("#theme") }],
    ["List these keys", { "?": click("#show-keys") }],
  ];
}

/**
 * Says whether the focused element has its own use for a key.
 * @param {Element} target
 * @param {string} key
 */
function isTaken(target, key) {
  if (target.closest("dialog")) return true;
  if (target.matches("select, input:not([type=checkbox])")) return key !== "Escape";
  return key === " " && target.matches("button, input");
}

/** @param {Store} store */
export function listenToKeys(store) {
  const shortcuts = shortcutsOf(store);
  const actions = new Map(shortcuts.flatMap(([, keys]) => Object.entries(keys)));
  for (const [words, keys] of shortcuts) {
    const names = Object.keys(keys).map((key) => html("kbd", {}, KEY_NAMES[key] ?? key));
    find("key-list", HTMLElement).append(html("dt", {}, ...names), html("dd", {}, words));
  }
  document.addEventListener("keydown", (event) => {
    const { target, key } = event;
    // AltGr, which many keyboards need for a bracket, comes as Control and Alt together.
    if (
      !(target instanceof Element) ||
      event.metaKey ||
      event.ctrlKey !== event.altKey ||
      isTaken(target, key)
    )
      return;
    const isPress = (key === "Enter" || key === " ") && target.matches("[role=button]");
    const action = isPress
      ? () => target.dispatchEvent(new MouseEvent("click", { bubbles: true }))
      : actions.get(key);
    if (!action) return;
    event.preventDefault();
    action();
  });
}
