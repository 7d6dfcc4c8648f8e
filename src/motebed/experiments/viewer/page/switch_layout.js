/** @file Places the switches so that their distances match their hops (stress majorization), with no chance in it. */

/** @typedef {{ x: number, y: number }} Point */

/**
 * @param {number[][]} neighbours Of each switch.
 * @returns {Point[]} A hop is about 1 long, and the longest extent lies from left to right.
 */
export function placeSwitches(neighbours) {
  if (neighbours.length === 0) return [];
  const hops = neighbours.map((_, source) => hopsFrom(neighbours, source));
  const farthest = (/** @type {number[]} */ row) => row.indexOf(Math.max(...row));
  // Two pairs of far switches give a first guess. A small nudge parts those that it puts on one spot.
  const east = farthest(hops[0]);
  const west = farthest(hops[east]);
  const north = farthest(hops[east].map((count, index) => Math.min(count, hops[west][index])));
  const south = farthest(hops[north]);
  const points = hops.map((row, index) => ({
    x: (row[west] - row[east]) / 2 + 0.01 * Math.cos(index * 2.4),
    y: (row[north] - row[south]) / 2 + 0.01 * Math.sin(index * 2.4),
  }));
  const rounds = Math.min(300, Math.ceil(2e7 / points.length ** 2));
  for (let round = 0; round < rounds && points.length > 1; round++) relax(points, hops);
  return levelled(points, points[west], points[east]);
}

/**
 * @param {number[][]} neighbours
 * @param {number} source
 */
function hopsFrom(neighbours, source) {
  const hops = new Map([[source, 0]]);
  for (const [reached, count] of hops) {
    for (const next of neighbours[reached]) if (!hops.has(next)) hops.set(next, count + 1);
  }
  const unreachable = Math.max(...hops.values()) + 2;
  return neighbours.map((_, index) => hops.get(index) ?? unreachable);
}

/**
 * @param {Point[]} points
 * @param {number[][]} hops
 */
function relax(points, hops) {
  points.forEach((point, index) => {
    let [x, y, weights] = [0, 0, 0];
    points.forEach((other, otherIndex) => {
      if (other === point) return;
      const wanted = hops[index][otherIndex];
      const stretch = wanted / (Math.sqrt((point.x - other.x) ** 2 + (point.y - other.y) ** 2) || 1);
      x += (other.x + (point.x - other.x) * stretch) / wanted ** 2;
      y += (other.y + (point.y - other.y) * stretch) / wanted ** 2;
      weights += 1 / wanted ** 2;
    });
    Object.assign(point, { x: x / weights, y: y / weights });
  });
}

/**
 * Turns the points so that two of them lie level.
 * @param {Point[]} points
 * @param {Point} left
 * @param {Point} right
 */
function levelled(points, left, right) {
  const angle = Math.atan2(right.y - left.y, right.x - left.x);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}
