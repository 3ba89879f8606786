// From values to pixels, and the round numbers on an axis.

import { plain } from "../units.js";

export function linear([low, high], [start, end]) {
  const scale = (value) => start + ((value - low) / (high - low)) * (end - start);
  const invert = (pixel) => low + ((pixel - start) / (end - start)) * (high - low);
  return Object.assign(scale, { invert, low, high, start, end });
}

/** The least of 1, 2 and 5 times a power of ten that reaches `least`. */
export function niceStep(least) {
  if (!(least > 0)) return 0;
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

/** The nearest multiple, without the dust of binary fractions. */
export const roundTo = (value, step) => Number((Math.round(value / step) * step).toPrecision(10));

export function roundNumbers(low, high, most) {
  const step = niceStep((high - low) / most);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => roundTo((first + index) * step, step));
}

export const numberTicks = ([low, high], most, label = plain) =>
  roundNumbers(low, high, most).map((value) => ({ value, label: label(value) }));

/** Holds the values with some air, and is at least `narrowest` wide. It stops at the `limits`, and at a zero nearby. */
export function extent(values, narrowest, [least, most] = [-Infinity, Infinity]) {
  const known = values.filter(Number.isFinite);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const air = Math.max(0.05 * (high - low), (narrowest - (high - low)) / 2);
  return [Math.max(low >= 0 && low < air ? 0 : low - air, least), Math.min(high + air, most)];
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The index of the item for which `distance` is least, or -1 if none is finite. */
export function closest(items, distance) {
  let [best, least] = [-1, Infinity];
  items.forEach((item, index) => {
    const far = distance(item, index);
    if (far < least) [best, least] = [index, far];
  });
  return best;
}
