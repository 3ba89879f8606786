// The fan chart: the blend's ranges, the raw experts, and what was observed.

import { DAY } from "../clock.js";
import { near } from "../compass.js";
import { svg } from "../dom.js";
import { isDirection } from "../variables.js";
import { around, compassAxis, unwind, wrapped } from "./directions.js";
import { area, followPointer, line, plot, stretches } from "./plot.js";
import { extent, numberTicks } from "./scales.js";

const CROWDED_STEPS = 60;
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
  const isCircle = isDirection(view.variable);
  const times = timeSpan(steps, observations, asBoxes);
  const series = isCircle ? unwound(steps, observations, experts) : { steps, observations };
  const values = valuesOf(series, experts).filter(Number.isFinite);
  const { node, x, y } = plot({
    width,
    height: width < 500 ? 260 : 360,
    label,
    x: { domain: times, ticks: view.clock.ticks(...times, Math.min(width / 55, 10)) },
    y: isCircle ? compassAxis(steps.flatMap((step) => step.quantiles[0.5] ?? [])) : valueAxis(values, view),
  });
  const boxWidth = Math.min(0.62 * (x(times[0] + shortestGap(steps)) - x.start), 30);
  const column = asBoxes ? 1.45 * boxWidth : 14;
  const drawn = shapes(series, series.steps[steps.indexOf(chosen)], experts, { asBoxes, boxWidth, x, y });
  node.prepend(
    svg("rect", { class: "chosen", x: x(chosen.time) - column / 2, width: column, y: 0, height: y.start, rx: 6 }),
  );
  node.append(svg("g", {}, marks(view, x, y)), isCircle ? wrapped(drawn, values, x, y) : drawn);
  followPointer(node, steps, { x, y, onHover, onPick });
  return node;
}

function valueAxis(values, { units }) {
  const domain = extent(values, 20 * 10 ** -units.digits, units.limits);
  return { domain, ticks: numberTicks(domain, 7) };
}

/** The same directions, as numbers that do not jump at north. */
function unwound(steps, observations, experts) {
  const medians = unwind(steps.map((step) => step.quantiles[0.5]));
  const raw = experts.map(({ name }) => [name, unwind(steps.map((step) => step.experts[name]?.quantiles[0.5]))]);
  const rawAt = (index) =>
    raw.flatMap(([name, values]) => (values[index] == null ? [] : [[name, { quantiles: { 0.5: values[index] } }]]));
  const seen = unwind(observations.map(({ value }) => value));
  return {
    steps: steps.map(({ time, quantiles }, index) => ({
      time,
      quantiles: around(quantiles, medians[index]),
      experts: Object.fromEntries(rawAt(index)),
    })),
    observations: observations.map(({ time }, index) => ({ time, value: seen[index] })),
  };
}

function shapes({ steps, observations }, chosen, experts, { asBoxes, boxWidth, x, y }) {
  const blend = stretches(steps, (step) => step.quantiles[0.5] != null).flatMap((stretch) =>
    asBoxes || stretch.length === 1 ? stretch.map((step) => box(step, boxWidth, x, y)) : fan(stretch, x, y),
  );
  const raw = experts.map((expert, index) => {
    const shift = asBoxes ? boxWidth * ((index + 0.5) / experts.length - 0.5) : 0;
    return rawExpert(expert, steps, chosen, { asBoxes, x: (time) => x(time) + shift, y });
  });
  return svg(
    "g",
    { class: steps.length > CROWDED_STEPS ? "crowded" : null },
    blend.map(({ bands }) => bands),
    raw,
    blend.map(({ median }) => median),
    observed(observations, asBoxes ? -Infinity : steps[0].time, x, y),
  );
}

const shortestGap = (steps) =>
  steps.length < 2 ? DAY : Math.min(...steps.slice(1).map((step, index) => step.time - steps[index].time));

function timeSpan(steps, observations, asBoxes) {
  const [start, end] = [Math.min(steps[0].time, observations[0]?.time ?? Infinity), steps.at(-1).time];
  const air = Math.min(0.6 * shortestGap(steps), (end - start) / (asBoxes ? 4 : 30)) || DAY;
  return [start - air, end + air];
}

const valuesOf = ({ steps, observations }, experts) => [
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
      .map(([cx, cy]) => svg("circle", { class: "observed", cx, cy, r: observations.length > 30 ? 2.4 : 4 })),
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
function marks({ threshold: given, variable, units }, x, y) {
  const now = Date.now();
  const threshold = given != null && isDirection(variable) ? near(given, (y.low + y.high) / 2) : given;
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
