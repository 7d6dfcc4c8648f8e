/** @file Answers questions about a run: what a packet's fate was, and how things stood at a time. */

/** @import { Packet, PageData } from "page/types.js" */
import { countWhile } from "page/numbers.js";

/** @param {Packet} packet */
export function isLost(packet) {
  return packet.fate !== "arrived" && packet.fate !== "under_way";
}

/**
 * Returns a list of the items that share each key.
 * @template T, K
 * @param {Iterable<T>} items
 * @param {(item: T) => K} keyOf
 */
export function groupBy(items, keyOf) {
  /** @type {Map<K, T[]>} */
  const groups = new Map();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return groups;
}

/**
 * Holds the changes of some value that each place or link has.
 * @template T
 */
class History {
  /**
   * @param {[number, number, T][]} changes
   * @param {T} first
   */
  constructor(changes, first) {
    this.changes = changes;
    this.first = first;
    this.byOwner = groupBy(changes, (change) => change[1]);
  }

  /**
   * @param {number} owner
   * @param {number} time
   */
  at(owner, time) {
    const changes = this.byOwner.get(owner) ?? [];
    const count = countWhile(changes, (change) => change[0] <= time);
    return count ? changes[count - 1][2] : this.first;
  }

  /** Returns how many changes have happened by then. @param {number} time */
  countAt(time) {
    return countWhile(this.changes, (change) => change[0] <= time);
  }
}

export class Run {
  /** @param {PageData} data */
  constructor(data) {
    this.data = data;
    this.places = data.places;
    this.nodes = [...data.places.keys()].filter((index) => data.places[index].role !== null);
    this.start = data.packets.reduce((first, packet) => Math.min(first, packet.times[0]), data.start);
    this.end = data.packets.reduce(
      (last, packet) => Math.max(last, packet.ended),
      Math.max(data.end, this.start + 1e-3),
    );
    this.noun = data.hasPackets ? "packet" : "message";
    this.events = [...data.events].sort((one, other) => one.time - other.time);
    this.packets = new Map(data.packets.map((packet) => [packet.number, packet]));
    this.stories = new Map(Object.entries(data.stories));
    this.states = new History(data.states, "running");
    this.linkStates = new History(data.linkStates, "up");
    this.servers = new History(data.connections, null);
    /** Differs between two answers of a live run only if their networks do. */
    this.shape = JSON.stringify([data.places.map((place) => [place.name, place.serves]), data.links]);
  }

  /** @param {number | null} place */
  name(place) {
    return place === null ? "nobody" : this.places[place].name;
  }

  /** Returns the links that the controller's paths use at that time. @param {number} time */
  routeAt(time) {
    return this.data.routes[countWhile(this.data.routes, (route) => route[0] <= time) - 1]?.[1] ?? null;
  }

  /** Returns the stretches of time from which packets are left out. */
  gaps() {
    /** @type {[number, number][]} */
    const gaps = [];
    let from = this.data.start;
    for (const [start, end] of [...this.data.windows, [this.data.end, this.data.end]]) {
      if (start > from) gaps.push([from, start]);
      from = Math.max(from, end);
    }
    return gaps;
  }
}
