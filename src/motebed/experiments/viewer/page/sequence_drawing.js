/** @file Draws one band of the sequence chart. */

/** @import { Lanes } from "page/sequence_axis.js" */
/** @import { Store } from "page/store.js" */
/** @import { Flight } from "page/timeline.js" */
/** @import { Event } from "page/types.js" */
import { fitted, svg, textWidth } from "page/dom.js";
import { arrowhead, cross, EVENT_SIGNS, inkOf, STATE_SIGNS } from "page/marks.js";
import { clamp, counted, indexOf, shortClock, ticks, valueAt } from "page/numbers.js";
import { isLost } from "page/run.js";
import { MARGIN, ROW } from "page/sequence_axis.js";

const LABEL_SIZE = 11.5;
const LABEL_HEIGHT = 14;
const MOST_ARROWS = 900;
const LONG_ARROW = 400;
const WORD_LENGTH = 58;
const WORD_SPACING = 260;

export class Band {
  /**
   * @param {Store} store
   * @param {Lanes} lanes
   * @param {Float64Array} heights Of the moments.
   * @param {number} top
   * @param {number} bottom
   */
  constructor(store, lanes, heights, top, bottom) {
    this.store = store;
    this.lanes = lanes;
    this.heights = heights;
    this.top = top;
    this.bottom = bottom;
    const { moments, flights } = store.timeline;
    this.flights = flights.filter(({ from, to }) => heights[from] < bottom && heights[to] > top);
    this.rows = moments.flatMap((moment, index) => {
      const y = heights[index];
      return y >= top && y <= bottom && (moment.begins || moment.event) ? [{ ...moment, y: y - top }] : [];
    });
  }

  /** Says what the band leaves out. */
  get remark() {
    const count = this.flights.length;
    return count > MOST_ARROWS
      ? `A sample of ${counted(count, "arrow")} is drawn here. Zoom in or filter.`
      : "";
  }

  /** @param {boolean} isLinear */
  draw(isLinear) {
    const every = Math.ceil(this.flights.length / MOST_ARROWS);
    const drawn = this.flights.filter(({ packet }, index) => index % every === 0 || isLost(packet));
    return [
      ...this.#gaps(),
      ...(isLinear ? this.#ticks() : this.#rowTimes()),
      ...this.#lifelines(),
      ...drawn.slice(0, 2 * MOST_ARROWS).map((flight) => this.#arrow(flight)),
      ...this.#labels(new Set(drawn)),
      this.#death(),
    ];
  }

  /** Returns the height, within the band, at which something begins. @param {number} time */
  #y(time) {
    return (
      clamp(valueAt(this.heights, this.store.timeline.before(time)), this.top - 40, this.bottom + 40) -
      this.top
    );
  }

  /**
   * Returns the height at which a place changes its state: that of the fault which changes it, if one does.
   * @param {number} place
   * @param {number} time
   */
  #yOfChange(place, time) {
    const fault = this.rows.find(({ event }) => event?.time === time && event.places.includes(place));
    return fault?.y ?? this.#y(time);
  }

  /**
   * Returns where to name a state along its stretch: clear of the events, and often enough to be always in sight.
   * @param {number} from
   * @param {number} to
   */
  #roomsForWords(from, to) {
    const rooms = [];
    let at = from > 0 ? from + 10 : WORD_SPACING - (this.top % WORD_SPACING);
    while (at + WORD_LENGTH < to) {
      const start = at;
      const obstacle = this.rows.find(({ event, y }) => event && y > start && y - ROW < start + WORD_LENGTH);
      if (!obstacle) rooms.push(at);
      at = obstacle ? obstacle.y + 10 : at + WORD_SPACING;
    }
    return rooms;
  }

  #gaps() {
    return this.store.run.gaps().map(([from, to]) => {
      const y = this.#y(from);
      return svg("rect", { class: "gap", x: 0, y, width: this.lanes.width, height: this.#y(to) - y });
    });
  }

  #rowTimes() {
    return this.rows
      .filter((row, index) => index === 0 || shortClock(row.time) !== shortClock(this.rows[index - 1].time))
      .map(({ time, y }) => svg("text", { class: "time", x: MARGIN - 4, y: y + 3 }, shortClock(time)));
  }

  #ticks() {
    const [from, to] = [this.top, this.bottom].map((y) =>
      this.store.timeline.timeAt(indexOf(this.heights, y)),
    );
    const { times, decimals } = ticks(from, to, (this.#y(to) - this.#y(from)) / 45);
    return times.flatMap((time) => [
      svg("path", { class: "grid", d: `M${MARGIN} ${this.#y(time)}H${this.lanes.width}` }),
      svg("text", { class: "time", x: MARGIN - 4, y: this.#y(time) + 3 }, shortClock(time, decimals)),
    ]);
  }

  #lifelines() {
    const { run } = this.store;
    return this.lanes.all.flatMap(({ x, places }) => {
      const changes = places.length > 1 ? [] : (run.states.byOwner.get(places[0]) ?? []);
      const stretches = changes.flatMap(([time, , state], index) => {
        const [y, end] = [time, changes[index + 1]?.[0] ?? run.end].map((each) =>
          this.#yOfChange(places[0], each),
        );
        if (state === "running" || end <= y) return [];
        const words = this.#roomsForWords(y, end).map((at) =>
          svg(
            "text",
            { transform: `translate(${x - 3.5} ${at}) rotate(90)` },
            `${STATE_SIGNS[state]} ${state}`,
          ),
        );
        const bar = svg("rect", { x: x - 7, y, width: 14, height: end - y, rx: 3 });
        return [svg("g", { class: `stretch ${state}` }, svg("title", {}, state), bar, ...words)];
      });
      const line = svg("path", {
        class: places.length > 1 ? "lifeline many" : "lifeline",
        d: `M${x} 0V${this.bottom - this.top}`,
      });
      return [line, ...stretches];
    });
  }

  /** Returns the two ends of a packet's arrow. @param {Flight} flight */
  #ends({ packet, from, to }) {
    const { xOf, pitch } = this.lanes;
    const start = { x: xOf.get(packet.path[0]) ?? MARGIN, y: this.heights[from] - this.top };
    const goal = xOf.get(packet.target ?? -1) ?? start.x;
    const way = goal === start.x ? Math.min(pitch * 0.45, 40) : goal - start.x;
    // A cross lies between two lifelines, where it cannot be taken for an arrival.
    const short = packet.path.at(-1) === packet.target ? 14 : pitch * 0.4;
    const cut = packet.fate === "arrived" || goal === start.x ? 0 : Math.sign(way) * short;
    return {
      start,
      end: { x: start.x + way - cut, y: this.heights[to] - this.top },
      isLoop: goal === start.x && packet.target !== null,
    };
  }

  /** @param {Flight} flight */
  #classOf({ packet }) {
    const { selection } = this.store;
    const isOpen = selection?.kind === "packet" && selection.packet.number === packet.number;
    const classes = [
      inkOf(packet),
      isLost(packet) && "lost",
      packet.isRetransmission && "resent",
      isOpen && "selected",
    ];
    return classes.filter(Boolean).join(" ");
  }

  /** @param {Flight} flight */
  #arrow(flight) {
    const { packet } = flight;
    const { start, end, isLoop } = this.#ends(flight);
    const back = isLoop && packet.fate === "arrived" ? { x: start.x + 2, y: end.y + 5 } : null;
    const corner = back && { x: end.x, y: back.y };
    const d = back
      ? `M${start.x} ${start.y}H${end.x}V${back.y}H${back.x}`
      : `M${start.x} ${start.y}L${end.x} ${end.y}`;
    return svg(
      "g",
      { class: `arrow ${this.#classOf(flight)}`, "data-packet": packet.number },
      svg("title", {}, packet.why ? `${packet.label}: ${packet.why}` : packet.label),
      svg("path", { class: "reach", d }),
      svg("path", { class: "line", d }),
      svg("circle", { class: "head", cx: start.x, cy: start.y, r: 2.2 }),
      isLost(packet)
        ? cross(end.x, end.y)
        : packet.fate === "arrived" && arrowhead(corner ?? start, back ?? end),
    );
  }

  /**
   * Labels the rows. On a linear axis, a label that would cover another is left out, a packet's before an event's.
   * @param {Set<Flight>} drawn
   */
  #labels(drawn) {
    const events = this.rows.filter((row) => row.event);
    let free = Number.NEGATIVE_INFINITY;
    return this.rows.map(({ begins, event, y }) => {
      const hasRoom = y >= free && (event || events.every((row) => Math.abs(row.y - y) > LABEL_HEIGHT));
      const isWritten = Boolean(hasRoom && (!begins || drawn.has(begins)));
      if (isWritten) free = y + LABEL_HEIGHT;
      return event ? this.#event(event, y, isWritten) : isWritten && begins ? this.#label(begins) : null;
    });
  }

  /** @param {Flight} flight */
  #label(flight) {
    const { packet } = flight;
    const { start, end } = this.#ends(flight);
    const { width } = this.lanes;
    const { run } = this.store;
    const isFolded = (/** @type {number | null} */ place) =>
      this.lanes.all.some(({ x, places }) => places.length > 1 && x === this.lanes.xOf.get(place ?? -1));
    // The label names each end that the arrow does not show: in a folded group, or far below.
    const sender = isFolded(packet.path[0]) ? `${run.name(packet.path[0])}: ` : "";
    const target =
      isFolded(packet.target) || (packet.target !== null && end.y - start.y > LONG_ARROW)
        ? ` → ${run.name(packet.target)}`
        : "";
    const whole = `${packet.isRetransmission ? "↻ " : ""}${sender}${packet.label}${target}`;
    const text = fitted(whole, LABEL_SIZE, width - MARGIN - 16);
    const length = textWidth(text, LABEL_SIZE);
    const x = clamp(end.x >= start.x ? start.x + 9 : start.x - 9 - length, MARGIN + 4, width - length - 6);
    return svg(
      "text",
      { class: `label ${this.#classOf(flight)}`, x, y: start.y - 5, "data-packet": packet.number },
      text,
    );
  }

  /**
   * @param {Event} event
   * @param {number} y
   * @param {boolean} isWritten
   */
  #event(event, y, isWritten) {
    const { width, xOf } = this.lanes;
    const text = fitted(`${EVENT_SIGNS[event.kind]} ${event.text}`, 12.5, width - MARGIN - 24);
    const xs = new Set(event.places.flatMap((place) => xOf.get(place) ?? []));
    return svg(
      "g",
      { class: `event ${event.kind}`, "data-time": event.time },
      svg("title", {}, event.text),
      isWritten && svg("rect", { x: MARGIN, y: y - 17, width: width - MARGIN, height: 17 }),
      svg("path", { d: `M${MARGIN} ${y}H${width}` }),
      ...[...xs].map((x) => svg("circle", { cx: x, cy: y + 1, r: 4 })),
      isWritten && svg("text", { x: MARGIN + 6, y: y - 5 }, text),
    );
  }

  /** Marks the node at which the followed message died. The cross of a lost packet marks a link. */
  #death() {
    const { loss, timeline } = this.store;
    const x = loss?.towards === null ? this.lanes.xOf.get(loss.place) : undefined;
    if (!loss || x === undefined) return null;
    const y = valueAt(this.heights, timeline.after(loss.time)) - this.top;
    return svg("g", { class: "death" }, svg("circle", { cx: x, cy: y, r: 11 }), cross(x, y));
  }
}
