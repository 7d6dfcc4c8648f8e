/** @file Draws a shared radio in the network's pane: its nodes at their places, its gateways and their range. */

/** @import { Outcome } from "page/air.js" */
/** @import { Run } from "page/run.js" */
/** @import { Store } from "page/store.js" */
/** @import { Point } from "page/switch_layout.js" */
import { Air } from "page/air.js";
import { find, fitted, html, refill, set, svg, watcher, write } from "page/dom.js";
import { clamp, counted } from "page/numbers.js";
import { MOST_DRAWN, underWay } from "page/traffic.js";

const MOST_NAMED = 30;
const GATEWAY = "M0-9 8 7H-8z";
/** @type {Record<Outcome | "down", { d: string, words: string }>} Each is about 10 wide. */
const MARKS = {
  heard: { d: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0", words: "node" },
  collided: {
    d: "M0-7 1.7-3 6-3.5 3.4 0 6 3.5 1.7 3 0 7-1.7 3-6 3.5-3.4 0-6-3.5-1.7-3z",
    words: "last packet collided",
  },
  lost: { d: "M-4-4 4 4M4-4-4 4", words: "lost otherwise" },
  down: { d: "M-4-4h8v8h-8z", words: "not running" },
};

/** @param {number} metres */
function lengthOf(metres) {
  return metres < 1000
    ? `${Number(metres.toPrecision(3))} m`
    : `${Number((metres / 1000).toPrecision(3))} km`;
}

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function channelView(store) {
  const { channels } = store.run.data;
  if (!channels.length) return () => {};
  const [pane, choice] = [find("air", HTMLElement), find("map-choice", HTMLSelectElement)];
  choice.append(
    html("option", { value: -1 }, "Whole network"),
    ...channels.map(({ name }, number) => html("option", { value: number }, `Channel ${name}`)),
  );
  choice.hidden = false;
  choice.value = String(channels.findIndex((channel) => channel.tracks.length));
  choice.addEventListener("change", () => store.changed());
  const [ground, jam, pulses, nodes, gateways] = Array.from({ length: 5 }, () => svg("g"));
  pane.append(
    svg("svg", { role: "group", "aria-label": "The channel" }, jam, ground, pulses, nodes, gateways),
  );
  new ResizeObserver(() => store.changed()).observe(pane);
  drawKey();
  const [isNewRun, isNewShape] = [watcher(), watcher()];
  let air = new Air(store.run, channels[0]);
  let fit = air.fitTo(1, 1);

  return () => {
    const { run, time, selection, loss } = store;
    const channel = channels[Number(choice.value)];
    find("network", HTMLElement).classList.toggle("on-air", Boolean(channel));
    if (!channel) return;
    const { clientWidth: width, clientHeight: height } = pane;
    if (isNewRun(run, channel)) air = new Air(run, channel);
    const size = clamp(Math.sqrt((width * height) / channel.nodes.length) / 40, 0.4, 1.3);
    if (isNewShape(channel, width, height)) {
      fit = air.fitTo(width, height);
      ground.replaceChildren(...(air.hasPositions ? drawGround(air, fit, width, height) : []));
      gateways.replaceChildren(...channel.gateways.map(([x, y]) => drawGateway(fit.toPane({ x, y }))));
      nodes.replaceChildren(...channel.nodes.map((node) => drawNode(run, node, size, channel.nodes.length)));
    }
    const chosen = new Set([
      ...(selection?.kind === "places" ? selection.places : []),
      loss?.place,
      loss?.towards,
    ]);
    const points = channel.nodes.map((node, rank) => {
      const [point, state] = [fit.toPane(air.at(rank, time)), run.states.at(node, time)];
      const mark = state === "running" ? (air.latest(node, time) ?? "heard") : "down";
      const element = set(nodes.children[rank], {
        class: `radio ${mark}${chosen.has(node) ? " selected" : ""}`,
        transform: `translate(${point.x.toFixed(1)} ${point.y.toFixed(1)})`,
        "aria-label": mark === "heard" ? run.name(node) : `${run.name(node)}, ${MARKS[mark].words}`,
      });
      set(element.children[2], { d: MARKS[mark].d });
      return point;
    });
    pulses.replaceChildren(...drawPulses(store, air, points, size));
    const isJammed = air.isJammed(time);
    refill(jam, [
      isJammed && svg("rect", { class: "gap", width, height }),
      isJammed && svg("text", { class: "jammed", x: width / 2, y: 15 }, `${channel.name} is jammed`),
    ]);
    write(find("air-remark", HTMLElement), remarkOn(run, air, time));
  };
}

/**
 * Draws each gateway's range, the ways of the nodes that move, and a scale.
 * @param {Air} air
 * @param {ReturnType<Air["fitTo"]>} fit
 * @param {number} width
 * @param {number} height
 */
function drawGround({ channel }, { scale, toPane }, width, height) {
  const rings = channel.gateways.flatMap(([x, y]) => {
    const centre = toPane({ x, y });
    return channel.ranges.map(([, metres]) =>
      svg("circle", { class: "range", cx: centre.x, cy: centre.y, r: metres * scale }),
    );
  });
  const ways = channel.tracks
    .filter((track) => track.length > 1)
    .map((track) => track.map(([, x, y]) => toPane({ x, y })).map(({ x, y }) => `${x} ${y}`));
  const most = width / 4 / scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * ([5, 2].find((step) => step * power <= most) ?? 1);
  return [
    ...rings,
    svg("path", { class: "track", d: ways.map((way) => `M${way.join("L")}`).join("") }),
    svg("path", { class: "scale", d: `M12 ${height - 11}v5h${metres * scale}v-5` }),
    svg("text", { class: "length", x: 12 + (metres * scale) / 2, y: height - 11 }, lengthOf(metres)),
  ];
}

/** @param {Point} point */
function drawGateway({ x, y }) {
  return svg(
    "path",
    { class: "gateway", d: GATEWAY, transform: `translate(${x} ${y})` },
    svg("title", {}, "gateway"),
  );
}

/**
 * @param {Run} run
 * @param {number} node
 * @param {number} size
 * @param {number} count How many the channel has.
 */
function drawNode(run, node, size, count) {
  const isNamed = count <= MOST_NAMED;
  return svg(
    "g",
    { role: "button", tabindex: isNamed ? 0 : -1, "data-places": node },
    svg("title", {}, run.name(node)),
    svg("circle", { r: 9 * size }),
    svg("path", { transform: `scale(${size})` }),
    isNamed && svg("text", { y: 9 * size + 8 }, fitted(run.name(node), 10, 70)),
  );
}

/**
 * Draws a growing ring around each node that has a packet under way.
 * @param {Store} store
 * @param {Air} air
 * @param {Point[]} points By rank.
 * @param {number} size
 */
function drawPulses(store, air, points, size) {
  const moving = underWay(store).filter(({ progress }) => progress > 0 && progress < 1);
  return moving.slice(-MOST_DRAWN).flatMap(({ packet, progress }) => {
    const rank = air.ranks.get(packet.path[0]);
    if (rank === undefined) return [];
    const { x, y } = points[rank];
    return [svg("circle", { class: "pulse", cx: x, cy: y, r: (7 + 14 * progress) * size })];
  });
}

/**
 * @param {Run} run
 * @param {Air} air
 * @param {number} time
 */
function remarkOn(run, air, time) {
  const { kind, ranges } = air.channel;
  const reach = ranges.map(([name, metres]) => `${name} ${lengthOf(metres)}`).join(", ");
  const [collided, lost] = [air.countBy("collided", time), air.countBy("lost", time)];
  const which = run.gaps().length ? "Of those on this page" : "So far";
  return (
    `${kind}, ${air.hasPositions ? reach : "with no positions: all hear all"}. ` +
    `${which}, ${counted(collided, run.noun)} lost to collisions, and ${lost.toLocaleString("en")} otherwise.`
  );
}

function drawKey() {
  /** @type {(drawing: SVGElement, words: string) => HTMLElement} */
  const entry = (drawing, words) =>
    html("span", {}, svg("svg", { viewBox: "-9 -9 18 18", "aria-hidden": true }, drawing), words);
  find("air-key", HTMLElement).append(
    entry(svg("path", { class: "gateway", d: GATEWAY }), "gateway"),
    entry(svg("circle", { class: "range", r: 8 }), "its range"),
    ...Object.entries(MARKS).map(([mark, { d, words }]) =>
      entry(svg("g", { class: `radio ${mark}` }, svg("path", { d })), words),
    ),
  );
}
