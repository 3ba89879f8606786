// The meteogram's rows: which variables share one, and how each is drawn.

import { area, line, stretches } from "../charts/plot.js";
import { extent, linear, numberTicks } from "../charts/scales.js";
import { HOUR } from "../clock.js";
import { bearing } from "../compass.js";
import { svg } from "../dom.js";
import { percent } from "../units.js";
import { arrow } from "./icons.js";
import { degrees } from "./words.js";

const ARROW_PIXELS = 27;
const WEDGE_PIXELS = 14;
const LABEL_PIXELS = 24;
const PEAK_REACH = 9 * HOUR;

/** `narrowest` is the least span of the axis, in last digits. `draw(steps, series, frame)` gives one series' marks. */
const PLAIN_ROW = { height: 96, narrowest: 20, margin: 7, draw: curve };
const CHANCE_ROW = { ...PLAIN_ROW, height: 52, draw: chances, isChance: true };
/** How the rows of the core variables differ from a plain one. */
const CORE_ROWS = new Map([
  ["temperature", { height: 170, narrowest: 60, margin: 14, draw: curveWithPeaks }],
  ["dew_point", { height: 170, narrowest: 60 }],
  ["precipitation", { height: 64, draw: bars }],
  ["wind_speed", { narrowest: 100 }],
  ["wind_gust", { narrowest: 100 }],
  ["cloud_cover", { height: 60, narrowest: 200 }],
  ["humidity", { height: 60, narrowest: 200 }],
  ["pressure", { height: 64 }],
]);
/** The first of each pair is drawn in the row of the second. */
const GUESTS = new Map([
  ["dew_point", "temperature"],
  ["wind_gust", "wind_speed"],
]);

/** The rows that have anything to draw. Each holds its `series`, the scale `y` from values to pixels, and `ticks`. */
export function rowsOf({ series, hourly }) {
  const rows = [];
  for (const each of series.values()) {
    if (!hourly.some((step) => each.at(step))) continue;
    const { name } = each.variable;
    const isHost = ({ series: [first] }) =>
      first.variable.name === GUESTS.get(name) && first.units.name === each.units.name;
    if (name === "precipitation") rows.push({ ...CHANCE_ROW, series: [each] });
    const host = rows.find(isHost);
    if (host) host.series.push(each);
    else rows.push({ ...layoutOf(each), series: [each] });
  }
  return rows.map((row) => ({ ...row, ...axisOf(row, hourly) }));
}

function layoutOf({ variable, units }) {
  if (units.isDirection) return { ...PLAIN_ROW, height: 36, draw: arrows };
  if (CORE_ROWS.has(variable.name)) return { ...PLAIN_ROW, ...CORE_ROWS.get(variable.name) };
  const isTotal = variable.statistic === "sum" && variable.minimum === 0;
  return isTotal ? { ...PLAIN_ROW, draw: bars } : PLAIN_ROW;
}

function axisOf({ series, height, narrowest, margin, isChance }, steps) {
  const [{ units }] = series;
  const pixels = [height - margin, margin];
  if (units.isDirection) return { y: linear([0, 1], pixels), ticks: [] };
  if (isChance) return { y: linear([0, 1], pixels), ticks: numberTicks([0, 1], 1, percent) };
  const values = steps.flatMap((step) => series.flatMap((each) => [each.at(step)?.low, each.at(step)?.high]));
  const [low, high] = extent(values, narrowest * 10 ** -units.digits, units.limits);
  const domain = [units.limits[0] === 0 ? 0 : low, high];
  return {
    y: linear(domain, pixels),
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

function curve(steps, series, { x, y }) {
  return stretches(steps, (step) => series.at(step)).map((stretch) => {
    const at = (level) => {
      const points = stretch.map((step) => [x(step.time), y(series.at(step)[level])]);
      // A lone step would have no width.
      return points.length > 1 ? points : [-5, 5].map((shift) => [points[0][0] + shift, points[0][1]]);
    };
    return [area(at("high"), at("low"), { class: "range" }), line(at("value"), { class: "likely" })];
  });
}

/** The temperature's highs and lows are written at the curve. */
function curveWithPeaks(steps, series, frame) {
  if (series.variable.name !== "temperature") return curve(steps, series, frame);
  const { x, y, gap } = frame;
  const known = steps.filter((step) => series.at(step));
  const reach = Math.max(PEAK_REACH, gap);
  const isInside = ({ time }) =>
    Math.min(x(time) - x(steps[0].time), x(steps.at(-1).time) - x(time)) > LABEL_PIXELS / 2;
  const labels = (sign) => {
    const lead = (step, other) => sign * (series.at(step).value - series.at(other).value);
    const beats = (step, other) => (lead(step, other) || other.time - step.time) >= 0;
    const isPeak = (step) => known.every((other) => Math.abs(other.time - step.time) > reach || beats(step, other));
    return spaced(
      known.filter((step) => isInside(step) && isPeak(step)),
      LABEL_PIXELS,
      { ...frame, gap: Infinity },
    ).map((step) => {
      const likely = series.at(step);
      const height = sign > 0 ? y(likely.high) - 5 : y(likely.low) + 13;
      return svg("text", { class: "peak", x: x(step.time), y: height }, degrees(likely, series.units));
    });
  };
  return [curve(steps, series, frame), labels(1), labels(-1)];
}

/** A step's total is that of the period which ends at it. */
function column(time, top, { x, y, period }, kind) {
  const [left, right] = [x(time - period), x(time)];
  const width = Math.max(right - left - 1, 1);
  return top > 0 && svg("rect", { class: kind, x: left, y: y(top), width, height: y(0) - y(top), rx: 1 });
}

function bars(steps, series, frame) {
  return steps.map((step) => [
    column(step.time, series.at(step)?.high, frame, "range"),
    column(step.time, series.at(step)?.value, frame, "amount"),
  ]);
}

function chances(steps, _, frame) {
  return steps.map((step) => column(step.time, step.precipitation_probability, frame, "amount"));
}

/** Each arrow stands in the wedge of its 80% range. */
function arrows(steps, series, frame) {
  const mark = (step) => {
    const { value, low, high } = series.at(step);
    const arc = `A${WEDGE_PIXELS} ${WEDGE_PIXELS} 0 ${Number(bearing(high - low) > 180)} 1 ${downwind(high)}`;
    return svg(
      "g",
      { transform: `translate(${frame.x(step.time)} ${frame.y(0.5)})` },
      svg("path", { class: "range", d: `M0 0L${downwind(low)}${arc}Z` }),
      arrow(value),
    );
  };
  return spaced(
    steps.filter((step) => series.at(step)),
    ARROW_PIXELS,
    frame,
  ).map(mark);
}

function downwind(from) {
  const angle = (from * Math.PI) / 180;
  return [-WEDGE_PIXELS * Math.sin(angle), WEDGE_PIXELS * Math.cos(angle)];
}
