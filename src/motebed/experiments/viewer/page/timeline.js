/**
 * @file Puts all that is shown into one order of moments.
 *
 * A time does not say how far a run has come, since a whole exchange may take place at one instant. A position
 * does: it is an index among the moments, and may lie between two.
 */

/** @import { Run } from "page/run.js" */
/** @import { Event, Packet } from "page/types.js" */
import { countWhile, indexOf, valueAt } from "page/numbers.js";

/**
 * @typedef {object} Flight Is a packet, with the positions at which it set out and ended.
 * @property {Packet} packet
 * @property {number} from
 * @property {number} to
 */

/**
 * @typedef {object} Moment
 * @property {number} time
 * @property {number} rank Orders the moments of one instant.
 * @property {Flight} [begins]
 * @property {Flight} [ends]
 * @property {Event} [event]
 */

// In seconds of the viewer's own time, when the run is played packet by packet.
const LEAST_FLIGHT = 0.9;
const EVENT_PAUSE = 1;
const PAUSE_FOR_A_TENFOLD_WAIT = 0.2;

/**
 * Returns a size for a wait, which grows by 1 for each tenfold above a millisecond.
 * @param {number} seconds
 */
export function squeezed(seconds) {
  return Math.log10(1 + seconds / 1e-3);
}

export class Timeline {
  /**
   * @param {Run} run
   * @param {Packet[]} packets
   */
  constructor(run, packets) {
    /** @type {Flight[]} In order of number. */
    this.flights = packets.map((packet) => ({ packet, from: 0, to: 0 }));
    /** @type {Moment[]} */
    this.moments = [
      { time: run.start, rank: -2 },
      { time: run.end, rank: Number.MAX_SAFE_INTEGER },
      ...run.events.map((event) => ({ time: event.time, rank: -1, event })),
    ];
    for (const flight of this.flights) {
      const { times, ended, number } = flight.packet;
      this.moments.push({ time: times[0], rank: 2 * number, begins: flight });
      this.moments.push({ time: Math.max(ended, times[0]), rank: 2 * number + 1, ends: flight });
    }
    this.moments.sort((one, other) => one.time - other.time || one.rank - other.rank);
    this.times = Float64Array.from(this.moments, (moment) => moment.time);
    this.last = this.moments.length - 1;
    /** When each moment comes, if the run is played packet by packet. */
    this.paces = new Float64Array(this.moments.length);
    this.moments.forEach(({ begins, ends, time }, index) => {
      if (begins) begins.from = index;
      if (ends) ends.to = index;
      if (index === 0) return;
      const before = this.moments[index - 1];
      const wait = squeezed(time - before.time) * PAUSE_FOR_A_TENFOLD_WAIT + (before.event ? EVENT_PAUSE : 0);
      const landing = ends ? this.paces[ends.from] + LEAST_FLIGHT : 0;
      this.paces[index] = Math.max(this.paces[index - 1] + wait + 0.01, landing);
    });
  }

  /** @param {number} position */
  timeAt(position) {
    return valueAt(this.times, position);
  }

  /** Returns the position after all that has happened by that time. @param {number} time */
  after(time) {
    return indexOf(this.times, time);
  }

  /** Returns the position of the first thing that happens at that time. @param {number} time */
  before(time) {
    const index = countWhile(this.times, (each) => each < time);
    return this.times[index] === time ? index : this.after(time);
  }

  /** @param {number | null} number A packet's. */
  flightOf(number) {
    const flight = this.flights[countWhile(this.flights, ({ packet }) => packet.number < (number ?? 0))];
    return flight?.packet.number === number ? flight : null;
  }

  /**
   * Returns the flight that sets out next after a position, or last before it.
   * @param {number} position
   * @param {1 | -1} direction
   */
  nextFrom(position, direction) {
    let index = direction > 0 ? Math.floor(position) + 1 : Math.floor(position);
    while (this.moments[index] && !this.moments[index].begins) index += direction;
    return this.moments[index]?.begins ?? null;
  }
}
