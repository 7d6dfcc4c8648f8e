/** @file Keeps the network's pane up to date, drawing again only what has changed. */

/** @import { Store } from "page/store.js" */
import { find, html, refill, set, svg, watcher, write } from "page/dom.js";
import { layOut } from "page/layout.js";
import { EVENT_SIGNS, inkOf, kindOf, learnKinds, shapeOf } from "page/marks.js";
import { drawConnections, drawLinks, drawPlaces } from "page/network_drawing.js";
import { clock, counted, countWhile } from "page/numbers.js";
import { PACKET_BY_PACKET } from "page/store.js";
import { drawDeath, drawPackets, drawWay, MOST_DRAWN, underWay } from "page/traffic.js";

const MOST_KINDS_IN_KEY = 8;

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function networkView(store) {
  const pane = find("map", HTMLElement);
  const [links, connections, way, places, packets, marks] = Array.from({ length: 6 }, () => svg("g"));
  pane.append(
    svg(
      "svg",
      { role: "group", "aria-label": "The network" },
      links,
      connections,
      way,
      places,
      packets,
      marks,
    ),
  );
  const [isNewShape, isNewState, isNewTraffic, isNewMark, isNewKey] = Array.from({ length: 5 }, watcher);
  let layout = layOut(store.run, 1, 1);
  let size = { width: 0, height: 0 };
  new ResizeObserver(() => {
    size = { width: pane.clientWidth, height: pane.clientHeight };
    store.changed();
  }).observe(pane);

  return () => {
    const { run, time, selection, loss, timeline } = store;
    const { width, height } = size;
    if (isNewKey(timeline)) drawKey(store);
    drawCaption(store);
    if (!width) return;
    if (isNewShape(run.shape, width, height)) layout = layOut(run, width, height);
    const counts = [run.states, run.linkStates, run.servers].map((history) => history.countAt(time));
    if (isNewState(run, layout, selection, run.routeAt(time), ...counts)) {
      refill(links, drawLinks(run, layout, time));
      refill(connections, drawConnections(run, layout, time));
      refill(
        places,
        drawPlaces(run, layout, time, new Set(selection?.kind === "places" ? selection.places : [])),
      );
    }
    const isMoving = store.isPlaying || store.isFollowing;
    const open = selection?.kind === "packet" && !isMoving ? selection.packet : null;
    if (isNewMark(open, loss, layout)) {
      const drawn = open && drawWay(open, layout, width);
      refill(way, [drawn?.line ?? null]);
      refill(marks, [drawn?.tag ?? null, loss && drawDeath(loss, layout, width)]);
    }
    // Against the clock, labels would only flicker.
    const isHurried = store.isFollowing || store.speed !== PACKET_BY_PACKET;
    packets.classList.toggle("untagged", Boolean(open || loss || isHurried));
    if (isNewTraffic(timeline, layout, store.position, time, store.speed, store.leastFlight)) {
      // Just as a packet sets out, its mark would only hide its sender.
      const moving = underWay(store).filter(({ progress }) => progress > 0);
      packets.replaceChildren(...drawPackets(moving, layout, width));
      const remarks = [
        run.gaps().some(([from, to]) => from <= time && time < to) &&
          `At this time ${run.noun}s are left out.`,
        layout.items.some((item) => item.places.length > 1) && "Each box of dots is a group of nodes.",
        moving.length > MOST_DRAWN && `A sample of ${counted(moving.length, run.noun)} is drawn.`,
      ];
      const text = remarks.filter(Boolean).join(" ");
      write(set(find("map-remark", HTMLElement), { title: text }), text);
    }
  };
}

/** Says what the latest fault or decision was. @param {Store} store */
function drawCaption({ run, time }) {
  const event = run.events[countWhile(run.events, (each) => each.time <= time) - 1];
  const caption = find("caption", HTMLElement);
  caption.className = event?.kind ?? "";
  const quiet =
    time < 0 ? "The nodes are setting up." : `No fault or decision${run.events.length ? " yet" : ""}.`;
  write(caption, event ? `${EVENT_SIGNS[event.kind]} ${clock(event.time)}: ${event.text}` : quiet);
  caption.title = caption.textContent;
}

/** Says what the shapes and the lines mean. @param {Store} store */
function drawKey({ run, timeline }) {
  /** @type {(drawing: SVGElement, words: string) => HTMLElement} */
  const entry = (drawing, words) =>
    html("span", {}, svg("svg", { viewBox: "-8 -8 16 16", "aria-hidden": true }, drawing), words);
  /** @type {(outer: string, inner: string, d?: string) => SVGElement} */
  const sample = (outer, inner, d = "M-8 0H8") =>
    svg("g", { class: outer }, svg("path", { class: inner, d }));
  const kinds = learnKinds(timeline.flights.map((flight) => flight.packet)).slice(0, MOST_KINDS_IN_KEY);
  refill(find("map-key", HTMLElement), [
    ...kinds.map((packet) =>
      entry(sample(`packet ${inkOf(packet)}`, "body", shapeOf(packet)), kindOf(packet)),
    ),
    run.data.connections.length > 0 && entry(sample("connection", "bow"), "connected to"),
    run.data.routes.some((route) => route[1].length) && entry(sample("link", "route"), "path in use"),
  ]);
}
