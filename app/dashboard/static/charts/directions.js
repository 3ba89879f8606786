// Charts of a direction, whose two ends meet.

import { bearing, compassPoint, near, POINTS, SECTOR_REACH } from "../compass.js";
import { svg } from "../dom.js";
import { chance } from "../units.js";
import { roundTo } from "./scales.js";
import { hideTooltip, showTooltip } from "./tooltip.js";

const RADIANS = Math.PI / 180;
const SECTOR = 360 / POINTS.length;

/** Where each compass point's sector ends. */
export const SECTOR_ENDS = POINTS.map((_, index) => (index + 0.5) * SECTOR);

/** One turn, with the usual direction of these in its middle. */
export function compassAxis(directions) {
  const sum = (part) => directions.reduce((total, degrees) => total + part(degrees * RADIANS), 0);
  const middle = roundTo(Math.atan2(sum(Math.sin), sum(Math.cos)) / RADIANS, 45);
  const values = Array.from({ length: 9 }, (_, index) => middle - 180 + 45 * index);
  return { domain: [values[0], values.at(-1)], ticks: values.map((value) => ({ value, label: compassPoint(value) })) };
}

/** Each direction the short way round from the one before, so that a line does not jump at north. */
export function unwind(directions) {
  let last = 0;
  return directions.map((degrees) => (degrees == null ? null : (last = near(degrees, last))));
}

/** Quantiles run clockwise. These rise through the given value of their median. */
export function around(quantiles, median) {
  const offset = (level, degrees) =>
    level < 0.5 ? -bearing(quantiles[0.5] - degrees) : bearing(degrees - quantiles[0.5]);
  return Object.fromEntries(
    Object.entries(quantiles).map(([level, degrees]) => [
      level,
      median == null ? null : median + offset(level, degrees),
    ]),
  );
}

/** Shows marks that reach these `values` at every turn, so that what leaves at the top comes in at the bottom. */
export function wrapped(marks, values, x, y) {
  const first = Math.ceil((y.low - Math.max(...values)) / 360);
  const length = Math.floor((y.high - Math.min(...values)) / 360) - first + 1;
  const copy = (_, index) =>
    svg("g", { transform: `translate(0 ${y(360 * (first + index)) - y(0) - y.end})` }, marks.cloneNode(true));
  return svg("svg", { y: y.end, width: x.end, height: y.start - y.end }, Array.from({ length }, copy));
}

/** A wind rose. `cdf` is at the `SECTOR_ENDS`, and a petal's area is its chance. */
export function rose({ cdf, threshold, width, height, onPick }) {
  const shares = cdf.map((share, index) => share - (index ? cdf[index - 1] : cdf.at(-1) - 1));
  const radius = Math.min(width, height) / 2 - 20;
  const at = (degrees, reach) => [reach * Math.sin(degrees * RADIANS), -reach * Math.cos(degrees * RADIANS)];
  const wedge = (middle, half, reach, attributes) =>
    svg("path", {
      d: `M0 0L${at(middle - half, reach)}A${reach} ${reach} 0 0 1 ${at(middle + half, reach)}Z`,
      ...attributes,
    });
  const point = (name, index) => {
    const [x, y] = at(index * SECTOR, radius + 12);
    return [
      wedge(index * SECTOR, SECTOR / 2, radius * Math.sqrt(Math.max(shares[index], 0) / Math.max(...shares)), {
        class: "petal",
      }),
      wedge(index * SECTOR, SECTOR / 2, radius + 20, {
        fill: "transparent",
        onclick: () => onPick(index * SECTOR),
        onpointermove: (event) => showTooltip(event, `From ${name}`, [["", chance(shares[index])]]),
      }),
      index % 2 === 0 && svg("text", { x, y: y + 4, "text-anchor": "middle", "pointer-events": "none" }, name),
    ];
  };
  const viewBox = [-width / 2, -height / 2, width, height].join(" ");
  return svg(
    "svg",
    { class: "chart", width, height, viewBox, role: "img", "aria-label": "Wind rose", onpointerleave: hideTooltip },
    [radius / 2, radius].map((r) => svg("circle", { class: "ring", r })),
    wedge(threshold, SECTOR_REACH, radius, { class: "guide threshold" }),
    POINTS.map(point),
  );
}
