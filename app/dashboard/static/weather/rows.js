// The meteogram's rows: which variables share one, and how each is drawn.

import { area, line, stretches } from "../charts/plot.js";
import { extent, linear, numberTicks } from "../charts/scales.js";
import { HOUR } from "../clock.js";
import { bearing } from "../compass.js";
import { svg } from "../dom.js";
import { percent } from "../units.js";
import { limitsOf } from "../variables.js";
import { arrow } from "./icons.js";
import { degrees } from "./words.js";

export const CHANCE = "precipitation_probability";
const ARROW_PIXELS = 27;
const WEDGE_PIXELS = 14;
const LABEL_PIXELS = 24;
const PEAK_REACH = 9 * HOUR;

/** `draw(steps, name, frame)` gives one variable's marks. `narrowest` is the least span of the axis, in last digits. */
export const ROWS = [
  { names: ["temperature", "dew_point"], height: 170, narrowest: 60, draw: curveWithPeaks },
  { names: [CHANCE], height: 52, draw: chances },
  { names: ["precipitation"], height: 64, narrowest: 20, draw: bars },
  { names: ["wind_speed", "wind_gust"], height: 96, narrowest: 100, draw: curve },
  { names: ["wind_direction"], height: 36, draw: arrows },
  { names: ["cloud_cover"], height: 60, narrowest: 200, draw: curve },
  { names: ["humidity"], height: 60, narrowest: 200, draw: curve },
  { names: ["pressure"], height: 64, narrowest: 20, draw: curve },
];

/** The scale from a row's values to its pixels, and the ticks. */
export function axisOf({ names, height, narrowest }, { hourly, units }) {
  const [name] = names;
  const pixels = [height - 7, 7];
  if (name === "wind_direction") return { y: linear([0, 1], pixels), ticks: [] };
  if (name === CHANCE) return { y: linear([0, 1], pixels), ticks: numberTicks([0, 1], 1, percent) };
  const values = hourly.flatMap((step) => names.flatMap((each) => [step[each]?.low, step[each]?.high]));
  const limits = limitsOf({ name }, units[name]);
  const [low, high] = extent(values, narrowest * 10 ** -units[name].digits, limits);
  const domain = [limits[0] === 0 ? 0 : low, high];
  return {
    y: linear(domain, name === "temperature" ? [height - 14, 14] : pixels),
    ticks: [Math.max(height / 24, 3), 5].map((most) => numberTicks(domain, most)).find((each) => each.length > 1),
  };
}

/** Every so many steps, at round local hours, so that marks of this width do not touch. */
export function spaced(steps, pixels, { x, clock, gap }) {
  const every = [1, 2, 3, 4, 6, 12].find((hours) => x(hours * HOUR) - x(0) >= pixels) ?? 24;
  let last = -Infinity;
  return steps.filter(({ time }) => {
    const isRound = gap > HOUR || Number(clock.time(time).slice(0, 2)) % every === (every === 24 ? 12 : 0);
    return isRound && x(time) - last >= 0.9 * pixels && (last = x(time));
  });
}

function curve(steps, name, { x, y }) {
  return stretches(steps, (step) => step[name]).map((stretch) => {
    const at = (level) => {
      const points = stretch.map((step) => [x(step.time), y(step[name][level])]);
      // A lone step would have no width.
      return points.length > 1 ? points : [-5, 5].map((shift) => [points[0][0] + shift, points[0][1]]);
    };
    return [area(at("high"), at("low"), { class: "range" }), line(at("value"), { class: "likely" })];
  });
}

/** The temperature's highs and lows are written at the curve. */
function curveWithPeaks(steps, name, frame) {
  const { x, y, gap } = frame;
  const known = name === "temperature" ? steps.filter((step) => step[name]) : [];
  const reach = Math.max(PEAK_REACH, gap);
  const isInside = ({ time }) =>
    Math.min(x(time) - x(steps[0].time), x(steps.at(-1).time) - x(time)) > LABEL_PIXELS / 2;
  const labels = (sign) => {
    const beats = (step, other) => (sign * (step[name].value - other[name].value) || other.time - step.time) >= 0;
    const isPeak = (step) => known.every((other) => Math.abs(other.time - step.time) > reach || beats(step, other));
    return spaced(
      known.filter((step) => isInside(step) && isPeak(step)),
      LABEL_PIXELS,
      { ...frame, gap: Infinity },
    ).map((step) => {
      const height = sign > 0 ? y(step[name].high) - 5 : y(step[name].low) + 13;
      return svg("text", { class: "peak", x: x(step.time), y: height }, degrees(step[name]));
    });
  };
  return [curve(steps, name, frame), labels(1), labels(-1)];
}

/** A step's precipitation is that of the period which ends at it. */
function column(time, top, { x, y, period }, kind) {
  const [left, right] = [x(time - period), x(time)];
  const width = Math.max(right - left - 1, 1);
  return top > 0 && svg("rect", { class: kind, x: left, y: y(top), width, height: y(0) - y(top), rx: 1 });
}

function bars(steps, name, frame) {
  return steps.map(({ time, [name]: sum }) => [
    column(time, sum?.high, frame, "range"),
    column(time, sum?.value, frame, "amount"),
  ]);
}

function chances(steps, name, frame) {
  return steps.map((step) => column(step.time, step[name], frame, "amount"));
}

/** Each arrow stands in the wedge of its 80% range. */
function arrows(steps, name, frame) {
  const mark = ({ time, [name]: { value, low, high } }) => {
    const arc = `A${WEDGE_PIXELS} ${WEDGE_PIXELS} 0 ${Number(bearing(high - low) > 180)} 1 ${downwind(high)}`;
    return svg(
      "g",
      { transform: `translate(${frame.x(time)} ${frame.y(0.5)})` },
      svg("path", { class: "range", d: `M0 0L${downwind(low)}${arc}Z` }),
      arrow(value),
    );
  };
  return spaced(
    steps.filter((step) => step[name]),
    ARROW_PIXELS,
    frame,
  ).map(mark);
}

function downwind(from) {
  const angle = (from * Math.PI) / 180;
  return [-WEDGE_PIXELS * Math.sin(angle), WEDGE_PIXELS * Math.cos(angle)];
}
