/** @file Describes what is selected: a packet, a node, a group of nodes or a message. */

/** @import { Child } from "page/dom.js" */
/** @import { Run } from "page/run.js" */
/** @import { Store } from "page/store.js" */
/** @import { Packet } from "page/types.js" */
import { html } from "page/dom.js";
import { STATE_SIGNS } from "page/marks.js";
import { clock, counted, duration } from "page/numbers.js";
import { isLost } from "page/run.js";
import { link, note, story, timed } from "page/widgets.js";

const BYTES_IN_A_ROW = 8;

/**
 * @param {Store} store
 * @returns {Child[]}
 */
export function details({ run, selection, time }) {
  if (!selection) return [note(`Click a ${run.noun} or a node, or step with the arrow keys.`)];
  if (selection.kind === "packet") return ofPacket(run, selection.packet);
  if (selection.kind === "message") return ofMessage(run, selection.id);
  return selection.places.length > 1
    ? ofGroup(run, selection.places, time)
    : ofPlace(run, selection.places[0], time);
}

/** @param {[string, Child][]} fields */
function table(fields) {
  return html("dl", {}, ...fields.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

/**
 * @param {Run} run
 * @param {number} place
 */
function placeLink(run, place) {
  return link("places", place, run.name(place));
}

/**
 * @param {Run} run
 * @param {Packet} packet
 */
function fateOf(run, packet) {
  const took = duration(packet.ended - packet.times[0]);
  if (packet.fate === "arrived")
    return packet.ended > packet.times[0] ? `✓ Arrived after ${took}.` : "✓ Arrived at once.";
  const last = run.name(packet.path[packet.path.length - 1]);
  const where = packet.towards === null ? `at ${last}` : `between ${last} and ${run.name(packet.towards)}`;
  return isLost(packet) ? `✕ Lost ${where}: ${packet.why || packet.fate}` : `Still under way ${where}.`;
}

/**
 * @param {Run} run
 * @param {Packet} packet
 */
function ofPacket(run, packet) {
  const { path, times, target, messages, layers, hex, size } = packet;
  const facts = [
    run.data.hasPackets && `Packet ${packet.number}`,
    packet.protocol,
    size > 0 && counted(size, "byte"),
  ];
  const way = path.map((place, hop) =>
    html("li", {}, html("time", {}, clock(times[hop], 6)), placeLink(run, place)),
  );
  return [
    html("h3", {}, packet.label),
    html("p", {}, placeLink(run, path[0]), " → ", target === null ? "no node" : placeLink(run, target)),
    note([...facts, packet.isRetransmission && "↻ sent again"].filter(Boolean).join(" · ")),
    html("p", { class: isLost(packet) ? "fate bad" : "fate" }, fateOf(run, packet)),
    messages.length > 0 &&
      html(
        "p",
        { class: "links" },
        messages.length > 1 ? "Messages" : "Message",
        ...messages.map((id) => link("message", id, id)),
      ),
    // The highest layer is the one that most people came for.
    ...[...layers].reverse().flatMap(({ title, fields }) => [html("h4", {}, title), table(fields)]),
    html("h4", {}, "Way"),
    html(
      "ol",
      { class: "rows" },
      ...way,
      isLost(packet) &&
        html("li", { class: "bad" }, html("time", {}, clock(packet.ended, 6)), `✕ ${packet.fate}`),
    ),
    hex !== "" &&
      html("h4", {}, hex.length / 2 < size ? `First ${hex.length / 2} of ${size} bytes` : "Bytes"),
    hex !== "" && html("pre", {}, dump(hex)),
  ];
}

/** @param {string} hex */
function dump(hex) {
  const bytes = hex.match(/../g) ?? [];
  const rows = [];
  for (let at = 0; at < bytes.length; at += BYTES_IN_A_ROW) {
    const row = bytes.slice(at, at + BYTES_IN_A_ROW);
    const letters = String.fromCharCode(...row.map((byte) => Number.parseInt(byte, 16))).replace(
      /[^ -~]/g,
      "·",
    );
    rows.push(`${at.toString(16).padStart(4, "0")} ${row.join(" ").padEnd(BYTES_IN_A_ROW * 3)}${letters}`);
  }
  return rows.join("\n");
}

/**
 * @param {Run} run
 * @param {number} place
 * @param {number} time
 */
function stateOf(run, place, time) {
  const state = run.states.at(place, time);
  return html("b", { class: state }, `${STATE_SIGNS[state]} ${state}`.trim());
}

/**
 * @param {Run} run
 * @param {number} index
 * @param {number} time
 */
function ofPlace(run, index, time) {
  const place = run.places[index];
  const server = run.servers.at(index, time);
  const clients = run.nodes.filter((node) => run.servers.at(node, time) === index);
  /** @type {[string, Child][]} */
  const present = [["state", stateOf(run, index, time)]];
  if (run.servers.byOwner.has(index))
    present.push(["connected to", server === null ? "nobody" : placeLink(run, server)]);
  if (clients.length) present.push(["clients", String(clients.length)]);
  run.data.links.forEach(({ ends, text }, link) => {
    if (ends[0] !== index && (ends[1] !== index || run.places[ends[0]].role !== null)) return;
    const state = run.linkStates.at(link, time);
    present.push([
      `link to ${run.name(ends[0] === index ? ends[1] : ends[0])}`,
      text ? `${state}${state === "degraded" ? "; at other times" : ":"} ${text}` : state,
    ]);
  });
  const lines = place.log.map(([at, text], line) =>
    at === null
      ? html("li", {}, text)
      : html("li", { class: at > time ? "later" : null }, timed("time", at, at, text, `line ${line}`)),
  );
  return [
    html("h3", {}, place.name),
    note(place.role ?? "switch"),
    place.role !== null && html("p", {}, link("node", `place:${index}`, `Show only its ${run.noun}s`)),
    html("h4", {}, "At the present time"),
    table(present),
    place.facts.length > 0 && html("h4", {}, "Over the whole run"),
    table(place.facts),
    place.role !== null && html("h4", {}, "Log"),
    place.role !== null &&
      (lines.length ? html("ol", { class: "rows" }, ...lines) : note("It logged nothing.")),
    place.linesLeftOut > 0 && note(`Left out: ${counted(place.linesLeftOut, "line")}.`),
  ];
}

/**
 * @param {Run} run
 * @param {number[]} places
 * @param {number} time
 */
function ofGroup(run, places, time) {
  const groups = [...new Set(places.map((place) => run.places[place].group))];
  return [
    html("h3", {}, groups.length > 1 ? (run.places[places[0]].role ?? "switches") : groups[0]),
    note(`${counted(places.length, "node")}, drawn as one.`),
    groups.length === 1 && html("p", {}, link("node", `group:${groups[0]}`, `Show only their ${run.noun}s`)),
    html(
      "ol",
      { class: "rows" },
      ...places.map((place) => html("li", {}, placeLink(run, place), stateOf(run, place, time))),
    ),
  ];
}

/**
 * @param {Run} run
 * @param {string} id
 */
function ofMessage(run, id) {
  const packets = run.data.packets.filter((packet) => packet.messages.includes(id));
  const rows = packets.map((packet) => {
    const words = `${run.name(packet.path[0])} → ${run.name(packet.target)}: ${packet.label}`;
    const marked = `${isLost(packet) ? "✕ " : ""}${packet.isRetransmission ? "↻ " : ""}${words}`;
    return html(
      "li",
      { class: isLost(packet) ? "bad" : null },
      timed("packet", packet.number, packet.times[0], marked),
    );
  });
  return [
    html("h3", {}, `Message ${id}`),
    run.stories.has(id) && story(run, id),
    html("h4", {}, `${counted(packets.length, run.data.hasPackets ? "packet" : "arrow")} on this page`),
    html("ol", { class: "rows" }, ...rows),
  ];
}
