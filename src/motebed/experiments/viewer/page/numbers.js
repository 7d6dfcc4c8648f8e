/** @file Searches in sorted lists, and puts numbers into words. */

/**
 * Returns how many items pass a test that holds for the first ones only.
 * @template T
 * @param {ArrayLike<T>} items
 * @param {(item: T) => boolean} holds
 */
export function countWhile(items, holds) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 */
export function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/**
 * Returns the value at an index that may lie between two.
 * @param {ArrayLike<number>} values
 * @param {number} index
 */
export function valueAt(values, index) {
  const whole = clamp(Math.floor(index), 0, values.length - 1);
  const next = values[Math.min(whole + 1, values.length - 1)];
  return values[whole] + (next - values[whole]) * (index - whole);
}

/**
 * Returns the last index, whole or not, at which rising values have that value.
 * @param {ArrayLike<number>} values
 * @param {number} value
 */
export function indexOf(values, value) {
  const index = countWhile(values, (each) => each <= value) - 1;
  if (index < 0 || index === values.length - 1) return Math.max(index, 0);
  return index + (value - values[index]) / (values[index + 1] - values[index]);
}

/**
 * Returns at most about `most` round times in a range, and how many decimals tell them apart.
 * @param {number} from
 * @param {number} to
 * @param {number} most
 */
export function ticks(from, to, most) {
  const least = (to - from) / Math.max(most, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
  const times = [];
  for (let count = Math.ceil(from / step); count * step <= to; count++) times.push(count * step);
  return { times, decimals: clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 9) };
}

/** @param {number} time */
export function clock(time, decimals = 3) {
  return `${time.toFixed(decimals).replace("-", "−")} s`;
}

/**
 * Words a time in at most six digits, which is what a margin holds.
 * @param {number} time
 */
export function shortClock(time, decimals = 3) {
  return clock(time, Math.max(0, Math.min(decimals, 6 - Math.abs(time).toFixed(0).length)));
}

/** @param {number} value */
export function rounded(value) {
  return value.toLocaleString(
    "en",
    Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds === 0 || Math.abs(seconds) >= 1) return `${rounded(seconds)} s`;
  return Math.abs(seconds) >= 1e-3 ? `${rounded(seconds * 1e3)} ms` : `${rounded(seconds * 1e6)} µs`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
