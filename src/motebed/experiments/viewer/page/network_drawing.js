/** @file Draws the network as it stands at one time: its links, its clients' connections and its places. */

/** @import { Item, Layout } from "page/layout.js" */
/** @import { Run } from "page/run.js" */
import { fitted, svg, textWidth } from "page/dom.js";
import { NAME_SIZE, pitchOf, WIDEST_NAME } from "page/layout.js";
import { arrowhead, cross, STATE_SIGNS } from "page/marks.js";
import { groupBy } from "page/run.js";

// Each is drawn within a square from -10 to 10.
const SWITCH_ICON = "M-6-3H6m-3-3 3 3-3 3M6 3H-6m3-3-3 3 3 3";
const SERVER_ICON = "M-6-6H6v5H-6zM-6 1H6v5H-6zM-3.5-3.5h1M-3.5 3.5h1";
const CLIENT_ICON = "M-4-4h8v8h-8zM-2-4v-2.5M2-4v-2.5M-2 4v2.5M2 4v2.5M-4-2h-2.5M-4 2h-2.5M4-2h2.5M4 2h2.5";

/**
 * Draws one line between each two items that are linked.
 * @param {Run} run
 * @param {Layout} layout
 * @param {number} time
 */
export function drawLinks(run, { itemOf, hasNames }, time) {
  const { links } = run.data;
  const route = new Set(run.routeAt(time));
  const lines = groupBy(links.keys(), (link) => links[link].ends.map((end) => itemOf[end].places[0]).join());
  return [...lines.values()].map((members) => {
    const { ends, text } = links[members[0]];
    const [one, other] = ends.map((end) => itemOf[end]);
    const states = groupBy(members, (link) => run.linkStates.at(link, time));
    const worst = states.has("down") ? "down" : states.has("degraded") ? "degraded" : "up";
    const count = states.get(worst)?.length;
    const isTrunk = run.places[ends[0]].role === null;
    const state = count === members.length ? worst : "degraded";
    const middle = { x: (one.x + other.x) / 2, y: (one.y + other.y) / 2 };
    const length = Math.hypot(one.x - other.x, one.y - other.y) - one.radius - other.radius;
    const isSteep = Math.abs(one.y - other.y) > 2 * Math.abs(one.x - other.x);
    const fitsText = isTrunk && hasNames && textWidth(text, 10) < length;
    const words = worst === "up" ? fitsText && text : members.length > 1 ? `${count} ${worst}` : worst;
    const degraded = state === "degraded" ? "degraded now; at other times " : "";
    const d = `M${one.x} ${one.y}L${other.x} ${other.y}`;
    return svg(
      "g",
      { class: `link ${state}${isTrunk ? " trunk" : ""}` },
      svg("title", {}, `${one.name} – ${other.name}: ${degraded}${text || "an ideal link"}`),
      members.some((link) => route.has(link)) && svg("path", { class: "route", d }),
      svg("path", { class: "wire", d }),
      state === "down" && cross(middle.x, middle.y),
      words &&
        svg(
          "text",
          isSteep
            ? { x: middle.x + (worst === "up" ? 8 : 16), y: middle.y + 6, "text-anchor": "start" }
            : { x: middle.x, y: middle.y + (worst === "up" ? -9 : 25) },
          words,
        ),
    );
  });
}

/**
 * Draws a bow from each client to the server that it is connected to.
 * @param {Run} run
 * @param {Layout} layout
 * @param {number} time
 */
export function drawConnections(run, { itemOf, hasNames }, time) {
  const pairs = run.nodes.flatMap((client) => {
    const server = run.servers.at(client, time);
    return server === null || itemOf[server] === itemOf[client] ? [] : [[itemOf[client], itemOf[server]]];
  });
  return [...groupBy(pairs, (pair) => pair.map((item) => item.places[0]).join()).values()].map((same) => {
    const [from, to] = same[0];
    const side = from.x <= to.x ? 0.18 : -0.18;
    const bend = {
      x: (from.x + to.x) / 2 + (to.y - from.y) * side,
      y: (from.y + to.y) / 2 - (to.x - from.x) * side,
    };
    const short = (to.radius + 5) / Math.hypot(bend.x - to.x, bend.y - to.y);
    const tip = { x: to.x + (bend.x - to.x) * short, y: to.y + (bend.y - to.y) * short };
    return svg(
      "g",
      { class: "connection", opacity: hasNames ? 0.6 : 0.25 },
      svg(
        "title",
        {},
        `${same.length < from.places.length ? `${same.length} of ` : ""}${from.name} → ${to.name}`,
      ),
      svg("path", {
        class: "bow",
        d: `M${from.x} ${from.y}Q${bend.x} ${bend.y} ${tip.x} ${tip.y}`,
        "stroke-width": 1.2 + Math.log10(same.length),
      }),
      arrowhead(bend, tip),
    );
  });
}

/**
 * @param {Run} run
 * @param {Layout} layout
 * @param {number} time
 * @param {Set<number>} selected
 */
export function drawPlaces(run, layout, time, selected) {
  return layout.items.map((item) => {
    const { x, y, radius, places, name } = item;
    const states = [...groupBy(places, (place) => run.states.at(place, time))];
    const isCluster = places.length > 1;
    const amiss = states
      .filter(([state]) => state !== "running")
      .map(([state, members]) => (isCluster ? `${members.length} ${state}` : state))
      .join(", ");
    const { role, serves } = run.places[places[0]];
    const kind = isCluster ? "cluster" : role === null ? "switch" : serves ? "server" : "client";
    const isNamed = layout.hasNames || serves;
    const below = y + radius + 13;
    return svg(
      "g",
      {
        class: `place ${kind} ${isCluster ? "" : states[0][0]}${places.some((place) => selected.has(place)) ? " selected" : ""}`,
        role: "button",
        tabindex: 0,
        "aria-label": amiss ? `${name}, ${amiss}` : name,
        "data-places": places.join(),
        "data-key": places[0],
      },
      svg("title", {}, `${name} (${role ?? "switch"})`),
      svg("rect", {
        x: x - radius,
        y: y - radius,
        width: 2 * radius,
        height: 2 * radius,
        rx: kind === "client" ? radius : Math.min(7, radius / 2.5),
      }),
      isCluster ? drawDots(item, layout, states) : drawIcon(item, kind, STATE_SIGNS[states[0][0]]),
      isNamed && svg("text", { class: "name", x, y: below }, fitted(name, NAME_SIZE, WIDEST_NAME)),
      isNamed && amiss !== "" && svg("text", { class: "state", x, y: below + 12 }, amiss),
    );
  });
}

/**
 * @param {Item} item
 * @param {string} kind
 * @param {string} sign Takes the icon's place, unless it is empty.
 */
function drawIcon({ x, y, radius }, kind, sign) {
  if (sign) return svg("text", { class: "sign", x, y, "font-size": radius * 1.25 }, sign);
  const d = kind === "switch" ? SWITCH_ICON : kind === "server" ? SERVER_ICON : CLIENT_ICON;
  return svg("path", { class: "icon", d, transform: `translate(${x} ${y}) scale(${radius / 11})` });
}

/**
 * Draws a cluster's members: as dots while they run, and otherwise as crosses.
 * @param {Item} item
 * @param {Layout} layout
 * @param {[string, number[]][]} states
 */
function drawDots(item, { pointOf }, states) {
  const size = Math.min(pitchOf(item) * 0.62, 9);
  const paths = states.map(([state, members]) => {
    const isCross = state !== "running" && state !== "waiting";
    const mark = isCross ? `m${-size / 2} ${-size / 2}l${size} ${size}m0 ${-size}l${-size} ${size}` : "h0";
    const d = members.map((place) => `M${pointOf[place].x} ${pointOf[place].y}${mark}`).join("");
    return svg("path", {
      class: `dots ${state}`,
      d,
      "stroke-width": state === "running" ? size : Math.max(size / 3, 1),
    });
  });
  return svg("g", {}, ...paths);
}
