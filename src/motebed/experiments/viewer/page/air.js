/** @file Answers questions about one shared radio: where its nodes are, and how their packets fared. */

/** @import { Run } from "page/run.js" */
/** @import { Point } from "page/switch_layout.js" */
/** @import { Channel, Packet } from "page/types.js" */
import { countWhile } from "page/numbers.js";
import { groupBy, isLost } from "page/run.js";

/** @typedef {"heard" | "collided" | "lost"} Outcome */

const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
/** The range is kept in the picture unless it exceeds the nodes' spread so many times. */
const WIDEST_RANGE = 4;

export class Air {
  /**
   * @param {Run} run
   * @param {Channel} channel
   */
  constructor(run, channel) {
    this.channel = channel;
    this.hasPositions = channel.tracks.length > 0;
    this.ranks = new Map(channel.nodes.map((node, rank) => [node, rank]));
    this.jams = run.data.jams.filter((jam) => jam[1] === channel.name);
    const crossings = run.data.packets
      .flatMap((packet) => this.crossingsOf(packet))
      .sort((one, other) => one.time - other.time);
    this.byNode = groupBy(crossings, (crossing) => crossing.node);
    this.byOutcome = groupBy(crossings, (crossing) => crossing.outcome);
  }

  /**
   * Returns how a packet fared on the air at each of its ends. A loss elsewhere is not the channel's.
   * @param {Packet} packet
   */
  crossingsOf(packet) {
    const { path, times, target, towards, ended, fate } = packet;
    if (fate === "under_way") return [];
    /** @type {Outcome} */
    const last = !isLost(packet) ? "heard" : fate === "collision" ? "collided" : "lost";
    /** @type {{ node: number, time: number, outcome: Outcome }[]} */
    const found = [];
    const isLostGoingUp = isLost(packet) && (path.length === 1 || (path.length === 2 && towards === null));
    if (this.ranks.has(path[0]))
      found.push({
        node: path[0],
        time: isLostGoingUp ? ended : (times[1] ?? ended),
        outcome: isLostGoingUp ? last : "heard",
      });
    const end = isLost(packet) ? towards : target;
    if (end !== null && end !== path[0] && this.ranks.has(end))
      found.push({ node: end, time: ended, outcome: last });
    return found;
  }

  /**
   * Returns the outcome of a node's latest packet, if it has had one.
   * @param {number} node
   * @param {number} time
   */
  latest(node, time) {
    const own = this.byNode.get(node) ?? [];
    return own[countWhile(own, (each) => each.time <= time) - 1]?.outcome;
  }

  /**
   * @param {Outcome} outcome
   * @param {number} time
   */
  countBy(outcome, time) {
    return countWhile(this.byOutcome.get(outcome) ?? [], (each) => each.time <= time);
  }

  /** @param {number} time */
  isJammed(time) {
    return (this.jams[countWhile(this.jams, (jam) => jam[0] <= time) - 1]?.[2] ?? 0) > 0;
  }

  /**
   * Returns a node's place in metres. Nodes with no position lie in a spiral around the gateway.
   * @param {number} rank
   * @param {number} time
   * @returns {Point}
   */
  at(rank, time) {
    if (!this.hasPositions) {
      const distance = Math.sqrt(rank + 2 + this.ranks.size / 40);
      return { x: distance * Math.cos(rank * GOLDEN_ANGLE), y: distance * Math.sin(rank * GOLDEN_ANGLE) };
    }
    const track = this.channel.tracks[rank];
    const passed = countWhile(track, (each) => each[0] <= time);
    const [from, to] = [track[Math.max(passed - 1, 0)], track[Math.min(passed, track.length - 1)]];
    const share = from === to ? 0 : (time - from[0]) / (to[0] - from[0]);
    return { x: from[1] + share * (to[1] - from[1]), y: from[2] + share * (to[2] - from[2]) };
  }

  /**
   * Returns the pixels to a metre, and a function that gives a place's point in the pane. North is up.
   * @param {number} width
   * @param {number} height
   */
  fitTo(width, height) {
    const { gateways, tracks, nodes, ranges } = this.channel;
    const hubs = gateways.map(([x, y]) => ({ x, y }));
    const visited = this.hasPositions
      ? tracks.flat().map(([, x, y]) => ({ x, y }))
      : nodes.map((_, rank) => this.at(rank, 0));
    let box = boxOf([...hubs, ...visited]);
    const reach = ranges[0][1];
    if (this.hasPositions && reach < WIDEST_RANGE * Math.max(box.width, box.height)) {
      const corners = hubs.flatMap(({ x, y }) => [-reach, reach].map((by) => ({ x: x + by, y: y + by })));
      box = boxOf([...corners, ...visited]);
    }
    const scale = Math.max(
      1e-9,
      Math.min((width - 50) / Math.max(box.width, 1), (height - 64) / Math.max(box.height, 1)),
    );
    /** @type {(point: Point) => Point} */
    const toPane = ({ x, y }) => ({
      x: width / 2 + (x - box.x) * scale,
      y: height / 2 - 8 - (y - box.y) * scale,
    });
    return { scale, toPane };
  }
}

/** Returns the middle and the size of the box around some points. @param {Point[]} points */
function boxOf(points) {
  const [[left, right], [low, high]] = /** @type {const} */ (["x", "y"]).map((axis) =>
    points.reduce(
      ([least, most], point) => [Math.min(least, point[axis]), Math.max(most, point[axis])],
      [Infinity, -Infinity],
    ),
  );
  return { x: (left + right) / 2, y: (low + high) / 2, width: right - left, height: high - low };
}
