/** @file Makes the small parts of the side panel. actions.js says what a click on each `data-` attribute does. */

/** @import { Run } from "page/run.js" */
import { html } from "page/dom.js";
import { clock } from "page/numbers.js";

/** @param {string} text */
export function note(text) {
  return html("p", { class: "note" }, text);
}

/**
 * @param {string} action
 * @param {string | number} value
 * @param {string} text
 */
export function link(action, value, text) {
  return html("button", { class: "link", [`data-${action}`]: value, "data-key": `${action} ${value}` }, text);
}

/**
 * Makes a row that begins with a time.
 * @param {string} action
 * @param {number} value
 * @param {number} time
 * @param {string} text
 */
export function timed(action, value, time, text, key = `${action} ${value}`) {
  return html(
    "button",
    { class: "row", [`data-${action}`]: value, "data-key": key },
    html("time", {}, clock(time)),
    html("span", {}, text),
  );
}

/**
 * Tells a message's story. Each step leads to its packet if the page has that, and otherwise to its time.
 * @param {Run} run
 * @param {string} id
 */
export function story(run, id) {
  const steps = (run.stories.get(id) ?? []).map(({ time, text, packet, isLoss }, index) => {
    const hasPacket = packet !== null && run.packets.has(packet);
    const row = timed(
      hasPacket ? "packet" : "time",
      hasPacket ? packet : time,
      time,
      isLoss ? `✕ ${text}` : text,
      `step ${index}`,
    );
    return html("li", { class: isLoss ? "bad" : null }, row);
  });
  return html("ol", { class: "rows story" }, ...steps);
}
