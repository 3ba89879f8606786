// The frame of a chart, and the shapes in it. Charts are drawn at their true size, so text is never scaled.

import { svg } from "../dom.js";
import { closest, linear } from "./scales.js";
import { hideTooltip } from "./tooltip.js";

export const LETTER_WIDTH = 7.2;

/** `x` and `y` each hold a `domain` and its `ticks`. Returns the element and the two scales. */
export function plot({ width, height, label, x: across, y: up }) {
  const left = 10 + LETTER_WIDTH * Math.max(3, ...up.ticks.map((tick) => tick.label.length));
  const x = linear(across.domain, [left, width - 2]);
  const y = linear(up.domain, [height - 24, 10]);
  const fits = ({ value, label: text }) => x(value) + (LETTER_WIDTH * text.length) / 2 <= width;
  const node = svg(
    "svg",
    { class: "chart", width, height, role: "img", "aria-label": label },
    up.ticks.map(({ value, label: text }) => [
      svg("line", { class: "grid", x1: x.start, x2: x.end, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, text),
    ]),
    across.ticks
      .filter(fits)
      .map(({ value, label: text }) => [
        svg("line", { class: "axis", x1: x(value), x2: x(value), y1: y.start, y2: y.start + 4 }),
        svg("text", { x: x(value), y: height - 5, "text-anchor": "middle" }, text),
      ]),
    svg("line", { class: "axis", x1: x.start, x2: x.end, y1: y.start, y2: y.start }),
  );
  return { node, x, y };
}

/** Where a pointer is, from the left of the element that listens. */
export const pointerX = (event) => event.clientX - event.currentTarget.getBoundingClientRect().left;

/** Marks and reports the step whose `time` is nearest the pointer. */
export function followPointer(node, steps, { x, y, onHover, onPick }) {
  const hover = node.appendChild(svg("line", { class: "hover", y1: y.start, y2: y.end, visibility: "hidden" }));
  const stepUnder = (event) => steps[closest(steps, (step) => Math.abs(x(step.time) - pointerX(event)))];
  node.addEventListener("click", (event) => onPick?.(stepUnder(event)));
  node.addEventListener("pointermove", (event) => {
    const step = stepUnder(event);
    for (const end of ["x1", "x2"]) hover.setAttribute(end, x(step.time));
    hover.setAttribute("visibility", "visible");
    onHover(event, step);
  });
  node.addEventListener("pointerleave", () => {
    hover.setAttribute("visibility", "hidden");
    hideTooltip();
  });
}

const pair = (point) => point.map((value) => value.toFixed(1)).join(" ");

export const straight = (points) => points.map(pair).join("L");

/** Passes through the points and never overshoots them, so it shows no peak that was not forecast. */
export function smooth(points) {
  const slopes = points.slice(1).map(([x, y], index) => (y - points[index][1]) / (x - points[index][0]));
  const tangent = (index) => {
    const [before, after] = [slopes[index - 1] ?? slopes[index], slopes[index] ?? slopes[index - 1]];
    return before * after > 0 ? (2 * before * after) / (before + after) : 0;
  };
  const pieces = slopes.map((_, index) => {
    const [[x0, y0], [x1, y1]] = points.slice(index, index + 2);
    const third = (x1 - x0) / 3;
    const handles = [
      [x0 + third, y0 + third * tangent(index)],
      [x1 - third, y1 - third * tangent(index + 1)],
    ];
    return `C${[...handles, [x1, y1]].map(pair).join(" ")}`;
  });
  return pair(points[0]) + pieces.join("");
}

export const line = (points, attributes, join = smooth) => svg("path", { d: `M${join(points)}`, ...attributes });

export const area = (upper, lower, attributes, join = smooth) =>
  svg("path", { d: `M${join(upper)}L${join([...lower].reverse())}Z`, ...attributes });

/** The unbroken stretches of the items that pass a test. A chart does not bridge a gap. */
export function stretches(items, passes) {
  const found = [[]];
  for (const item of items) {
    if (passes(item)) found.at(-1).push(item);
    else found.push([]);
  }
  return found.filter((stretch) => stretch.length);
}
