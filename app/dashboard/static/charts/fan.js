// The fan chart: the blend's ranges, the raw experts, and what was observed.

import { DAY } from "../clock.js";
import { svg } from "../dom.js";
import { area, followPointer, line, plot, stretches } from "./plot.js";
import { extent, numberTicks } from "./scales.js";

const BANDS = [
  [0.01, 0.99],
  [0.1, 0.9],
  [0.25, 0.75],
];

/**
 * `steps` are the API's, each with its `time`. With `asBoxes` they stand apart, as totals and separate runs must.
 * `experts` holds the name and colour of those to draw.
 */
export function fanChart({ steps, observations, chosen, experts, asBoxes, view, width, label, onHover, onPick }) {
  const times = timeSpan(steps, observations, asBoxes);
  const values = extent(valuesOf(steps, observations, experts), 20 * 10 ** -view.units.digits);
  const { node, x, y } = plot({
    width,
    height: width < 500 ? 260 : 360,
    label,
    x: { domain: times, ticks: view.clock.ticks(...times, Math.min(width / 55, 8)) },
    y: { domain: values, ticks: numberTicks(values, 7) },
  });
  const boxWidth = Math.min(0.62 * (x(times[0] + shortestGap(steps)) - x.start), 30);
  const isKnown = (step) => step.quantiles[0.5] != null;
  const shapes = stretches(steps, isKnown).flatMap((stretch) =>
    asBoxes || stretch.length === 1 ? stretch.map((step) => box(step, boxWidth, x, y)) : fan(stretch, x, y),
  );
  const column = asBoxes ? 1.45 * boxWidth : 14;
  node.prepend(
    svg("rect", { class: "chosen", x: x(chosen.time) - column / 2, width: column, y: 0, height: y.start, rx: 6 }),
  );
  node.append(
    svg("g", {}, marks(view, x, y)),
    svg(
      "g",
      {},
      shapes.map(({ bands }) => bands),
    ),
    ...experts.map((expert, index) => {
      const shift = asBoxes ? boxWidth * ((index + 0.5) / experts.length - 0.5) : 0;
      return rawExpert(expert, steps, chosen, { asBoxes, x: (time) => x(time) + shift, y });
    }),
    svg(
      "g",
      {},
      shapes.map(({ median }) => median),
    ),
    svg("g", {}, observed(observations, asBoxes ? -Infinity : steps[0].time, x, y)),
  );
  followPointer(node, steps, { x, y, onHover, onPick });
  return node;
}

const shortestGap = (steps) =>
  steps.length < 2 ? DAY : Math.min(...steps.slice(1).map((step, index) => step.time - steps[index].time));

function timeSpan(steps, observations, asBoxes) {
  const [start, end] = [Math.min(steps[0].time, observations[0]?.time ?? Infinity), steps.at(-1).time];
  const air = Math.min(0.6 * shortestGap(steps), (end - start) / (asBoxes ? 4 : 30)) || DAY;
  return [start - air, end + air];
}

const valuesOf = (steps, observations, experts) => [
  ...steps.flatMap((step) => [
    step.quantiles[0.01],
    step.quantiles[0.99],
    ...experts.map(({ name }) => step.experts[name]?.quantiles[0.5]),
  ]),
  ...observations.map(({ value }) => value),
];

function fan(steps, x, y) {
  const at = (level) => steps.map((step) => [x(step.time), y(step.quantiles[level])]);
  return {
    bands: BANDS.map(([low, high], depth) => area(at(high), at(low), { class: `band depth-${depth}` })),
    median: line(at(0.5), { class: "median" }),
  };
}

function box({ time, quantiles }, width, x, y) {
  const [left, middle] = [x(time) - width / 2, y(quantiles[0.5])];
  const band = ([low, high], depth) =>
    svg("rect", {
      class: `band depth-${depth}`,
      x: left,
      y: y(quantiles[high]),
      width,
      height: y(quantiles[low]) - y(quantiles[high]),
      rx: 3,
    });
  return {
    bands: BANDS.map(band),
    median: svg("line", { class: "median", x1: left, x2: left + width, y1: middle, y2: middle }),
  };
}

/** A dotted trail leads up to the forecast, and stops there so as not to hide it. */
function observed(observations, trailEnd, x, y) {
  const point = ({ time, value }) => [x(time), y(value)];
  const trail = observations.filter(({ time }) => time <= trailEnd).map(point);
  return [
    trail.length > 1 && line(trail, { class: "trail" }),
    observations
      .map(point)
      .map(([cx, cy]) => svg("circle", { class: "observed", cx, cy, r: observations.length > 30 ? 3 : 4 })),
  ];
}

function rawExpert({ name, colour }, steps, chosen, { asBoxes, x, y }) {
  const point = (step) => [x(step.time), y(step.experts[name].quantiles[0.5])];
  const dot = (step) => svg("circle", { cx: point(step)[0], cy: point(step)[1], r: 2.8 });
  return svg(
    "g",
    { class: "expert", "data-expert": name, style: { color: colour } },
    stretches(steps, (step) => step.experts[name]).map((stretch) =>
      asBoxes || stretch.length === 1
        ? stretch.map(dot)
        : [line(stretch.map(point), {}), stretch.includes(chosen) && dot(chosen)],
    ),
  );
}

/** The present and the viewer's threshold, where the chart reaches them. */
function marks({ threshold, units }, x, y) {
  const now = Date.now();
  return [
    now > x.low &&
      now < x.high && [
        svg("line", { class: "guide", x1: x(now), x2: x(now), y1: y.start, y2: y.end }),
        svg("text", { x: x(now) - 5, y: y.end + 10, "text-anchor": "end" }, "now"),
      ],
    threshold != null &&
      threshold > y.low &&
      threshold < y.high && [
        svg("line", { class: "guide threshold", x1: x.start, x2: x.end, y1: y(threshold), y2: y(threshold) }),
        svg("text", { class: "threshold", x: x.start + 4, y: y(threshold) - 5 }, units.amount(threshold)),
      ],
  ];
}
