/** @file Holds what the user has chosen and how far the run has been played, with the ways to change that. */

/** @import { Filter } from "page/filter.js" */
/** @import { Loss, Packet, PageData } from "page/types.js" */
import { chosenPackets, NO_FILTER } from "page/filter.js";
import { clamp } from "page/numbers.js";
import { Run } from "page/run.js";
import { Timeline } from "page/timeline.js";

/**
 * @typedef {{ kind: "packet", packet: Packet } | { kind: "places", places: number[] } |
 *   { kind: "message", id: string }} Selection
 */

/** The speed at which each packet takes long enough to be followed, and waits are cut short. */
export const PACKET_BY_PACKET = 0;
/** The others are multiples of real time. */
export const SPEEDS = [PACKET_BY_PACKET, 0.01, 0.1, 0.25, 0.5, 1, 2, 10, 100, 1000];
const MOST_PACKETS_ONE_BY_ONE = 200;
const PACKETS_A_SECOND = 30;
const NARROWEST_ZOOM = 1e-4;

/**
 * Returns a speed at which the eye can follow that many packets.
 * @param {Run} run
 * @param {number} count
 */
function firstSpeed(run, count) {
  if (count <= MOST_PACKETS_ONE_BY_ONE) return PACKET_BY_PACKET;
  const seconds = run.gaps().reduce((left, [from, to]) => left - (to - from), run.end - run.start);
  return Math.max(0.1, ...SPEEDS.filter((speed) => (speed * count) / seconds <= PACKETS_A_SECOND));
}

export class Store {
  /**
   * @param {PageData} data
   * @param {() => void} changed Is called after each change.
   */
  constructor(data, changed) {
    this.changed = changed;
    this.run = new Run(data);
    this.filter = NO_FILTER;
    this.timeline = new Timeline(this.run, chosenPackets(this.run, this.filter));
    this.isFollowing = data.verdict === "running";
    this.isServerGone = false;
    this.isPlaying = false;
    this.speed = this.isFollowing ? 1 : firstSpeed(this.run, this.timeline.flights.length);
    // A short run opens with its set-up, which is often its point. That of a large one is a wall of arrows.
    const opening = this.speed === PACKET_BY_PACKET ? this.run.start : clamp(0, this.run.start, this.run.end);
    this.time = this.isFollowing ? this.run.end : opening;
    this.position = this.isFollowing ? this.timeline.last : this.timeline.before(opening);
    /** The least scenario time for which the network shows a packet. It is 0 unless the clock was running. */
    this.leastFlight = 0;
    /** @type {number | null} The packet from which the next step goes on. */
    this.stepped = null;
    /** Counts the jumps in time, each of which the sequence chart scrolls to. */
    this.jumps = 0;
    /** @type {Selection | null} */
    this.selection = null;
    /** @type {Loss | null} */
    this.loss = null;
    /** @type {string} */
    this.tab = "run";
    /** @type {[number, number] | null} */
    this.zoom = null;
    /** Counts the changes of the window's size and colours. */
    this.looks = 0;
  }

  /** @param {Partial<Store>} changes */
  change(changes) {
    Object.assign(this, changes);
    this.changed();
  }

  /** The stretch of time that the charts and the scrub bar span. @returns {[number, number]} */
  get span() {
    return this.zoom ?? [this.run.start, this.run.end];
  }

  /** @param {PageData} data A live run's newest. */
  update(data) {
    const run = new Run(data);
    const { selection, loss } = this;
    if (selection?.kind === "packet") {
      // A packet that has left the moving window stays open.
      selection.packet = run.packets.get(selection.packet.number) ?? selection.packet;
    }
    const same = data.losses.find(
      (each) => each.message === loss?.message && each.receiver === loss.receiver,
    );
    this.change({ run, loss: same ?? loss, isServerGone: false });
    this.#rebuild();
  }

  /** @param {Partial<Filter>} changes */
  setFilter(changes) {
    this.filter = { ...this.filter, ...changes };
    if (this.loss?.message !== this.filter.message) this.loss = null;
    this.jumps++;
    this.#rebuild();
  }

  #rebuild() {
    const passed = this.timeline.moments[Math.floor(this.position)];
    const timeline = new Timeline(this.run, chosenPackets(this.run, this.filter));
    let position = timeline.after(this.time);
    // Within one instant, what had not happened yet must not have happened afterwards.
    while (
      position > 0 &&
      timeline.times[position] === passed.time &&
      timeline.moments[position].rank > passed.rank
    ) {
      position--;
    }
    this.change({ timeline, position });
  }

  /**
   * Moves the present, and the zoom with it if it has run out of view.
   * @param {number} position
   * @param {number} time
   */
  moveTo(position, time = this.timeline.timeAt(position)) {
    this.change({ position, time, stepped: null });
    const [from, to] = this.span;
    if (this.zoom && (time < from || time > to))
      this.zoomTo(time - (to - from) * 0.1, time + (to - from) * 0.9);
  }

  /**
   * Moves the present at the user's wish.
   * @param {number} position
   * @param {number} [time]
   */
  jumpTo(position, time) {
    this.change({ isFollowing: false, leastFlight: 0, jumps: this.jumps + 1 });
    this.moveTo(position, time);
  }

  /** @param {number} time */
  seek(time) {
    const within = clamp(time, this.run.start, this.run.end);
    this.jumpTo(within === this.run.start ? 0 : this.timeline.after(within), within);
  }

  /** Pauses just as the first thing happens at that time. @param {number} time */
  pauseAt(time) {
    this.isPlaying = false;
    this.jumpTo(this.timeline.before(time), time);
  }

  togglePlay() {
    const isPlaying = !(this.isPlaying || this.isFollowing);
    if (isPlaying && this.position >= this.timeline.last && this.run.data.verdict !== "running")
      this.jumpTo(0);
    this.change({ isPlaying, isFollowing: false });
  }

  followLive() {
    if (this.run.data.verdict !== "running") return;
    this.jumpTo(this.timeline.last);
    this.change({ isFollowing: true, isPlaying: false });
  }

  /** Goes to the next packet that is shown, or to the one before. @param {1 | -1} direction */
  step(direction) {
    const { flights } = this.timeline;
    const current = this.timeline.flightOf(this.stepped);
    const next = current
      ? flights[flights.indexOf(current) + direction]
      : this.timeline.nextFrom(this.position, direction);
    if (next) this.openPacket(next.packet);
    else this.change({ isPlaying: false, isFollowing: false });
  }

  /** Goes to the next fault or decision, or to the one before. @param {1 | -1} direction */
  stepToEvent(direction) {
    const events = this.run.events.filter((event) => (event.time - this.time) * direction > 0);
    const event = events.at(direction > 0 ? 0 : -1);
    if (event) this.pauseAt(event.time);
  }

  /** Pauses as a packet sets out, and shows its fields. @param {Packet} packet */
  openPacket(packet) {
    const flight = this.timeline.flightOf(packet.number);
    this.jumpTo(flight?.from ?? this.timeline.before(packet.times[0]), packet.times[0]);
    this.change({ isPlaying: false, stepped: packet.number });
    this.select({ kind: "packet", packet });
  }

  /** @param {Selection} selection */
  select(selection) {
    this.change({ selection, tab: "details" });
  }

  /** Pauses where a message died, and shows only its packets. @param {Loss} loss */
  followLoss(loss) {
    this.setFilter({ ...NO_FILTER, message: loss.message });
    this.jumpTo(this.timeline.after(loss.time), loss.time);
    this.change({ loss, isPlaying: false, selection: null, tab: "lost" });
  }

  /** Shows only a message's packets, from the first if the present is not among them. @param {string} id */
  showMessage(id) {
    this.setFilter({ node: "", protocol: "", message: id });
    const { flights } = this.timeline;
    if (flights.length && !this.timeline.flightOf(this.stepped)) this.jumpTo(flights[0].from);
    this.change({ isPlaying: false, isFollowing: false });
    this.select({ kind: "message", id });
  }

  /** Shows everything again. */
  clear() {
    this.setFilter({ node: "", protocol: "", message: "" });
    this.change({ selection: null });
  }

  /**
   * @param {number} from
   * @param {number} to
   */
  zoomTo(from, to) {
    const { start, end } = this.run;
    const width = Math.max(to - from, NARROWEST_ZOOM);
    const left = clamp(from, start, end - width);
    this.change({ zoom: width >= end - start ? null : [left, left + width] });
  }

  /** Narrows the span around the present, or widens it. @param {number} factor */
  zoomBy(factor) {
    const [from, to] = this.span;
    const half = (to - from) / factor / 2;
    this.zoomTo(this.time - half, this.time + half);
  }
}
