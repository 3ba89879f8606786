// All variables on one axis of time, each with its 80% range. One cursor reads them all.

import { LETTER_WIDTH, stretches } from "../charts/plot.js";
import { closest, linear } from "../charts/scales.js";
import { DAY, HOUR } from "../clock.js";
import { byId, fill, html, svg, swatch } from "../dom.js";
import { pageLink } from "../frame/tabs.js";
import { empty, explainBriefly, Panel } from "../panels/panel.js";
import { chance } from "../units.js";
import { fullTitleOf } from "../variables.js";
import { askUncalibrated, askWeather } from "./answer.js";
import { skyIcon } from "./icons.js";
import { rowsOf, spaced } from "./rows.js";
import { amount, range } from "./words.js";

const LEAST_AXIS_PIXELS = 40;
const LABEL_GAP_PIXELS = 6;
/** Where steps would be narrower than the first, they get the second, and the chart scrolls. */
const [LEAST_STEP_PIXELS, STEP_PIXELS] = [4.5, 7];
const ICON_PIXELS = 25;
const HOUR_LABEL_PIXELS = 25;
const DAY_LABEL_PIXELS = 92;
const slider = byId("hour");
/** What is drawn, and the time that the viewer moved the cursor to. */
let shown = null;
let chosenTime = 0;

export const meteogram = new Panel("meteogram", {
  load: (view) => Promise.all([askWeather(view), askUncalibrated(view)]),
  draw,
  explain: (error) => nothing(explainBriefly(error)),
  drawn: () => shown && moveTo(chosenTime, { reveal: true }),
});

slider.addEventListener("input", () => moveTo(shown.steps[slider.value].time, { reveal: true }));

export function showDay(noon) {
  if (!shown) return;
  moveTo(noon, { reveal: true });
  slider.focus({ preventScroll: true });
  meteogram.section.scrollIntoView();
}

function nothing(content) {
  shown = null;
  slider.parentElement.hidden = true;
  return content;
}

function draw([weather, unlearned], view, room) {
  const { hourly: steps, clock, gap } = weather;
  const rows = rowsOf(weather);
  if (!rows.length) return nothing(empty("There is nothing to draw for this place."));
  const letters = Math.max(0, ...rows.flatMap(({ ticks }) => ticks.map(({ label }) => label.length)));
  const axis = Math.max(LEAST_AXIS_PIXELS, Math.ceil(LETTER_WIDTH * letters + LABEL_GAP_PIXELS));
  const fits = room >= axis + LEAST_STEP_PIXELS * steps.length;
  const width = fits ? room : axis + STEP_PIXELS * steps.length;
  const x = linear([steps[0].time - gap, steps.at(-1).time + gap / 2], [axis, width]);
  const frame = { x, clock, gap, midnights: clock.midnights(x.low, x.high) };
  const readings = rows.map((row) => row.series.map((series) => reading(row, series, unlearned, view)));
  const scroller = html(
    "div",
    { class: "scroller" },
    html(
      "div",
      { class: "rows", style: { width: `${width}px` }, onclick: follow, onpointermove: follow },
      timeAxis(steps, frame),
      rows.map((row, index) => [
        html(
          "div",
          { class: "readings", style: { maxWidth: `${room}px` } },
          readings[index].map(({ node }) => node),
        ),
        chart(row, weather, frame),
      ]),
      svg("svg", { class: "chart", width, height: 22, "aria-hidden": "true" }, dayLabels(frame, 16)),
    ),
  );
  shown = { steps, x, clock, scroller, readings: readings.flat() };
  fill(meteogram.section.querySelector("h2"), gap === HOUR ? "Hour by hour" : "Step by step");
  slider.max = steps.length - 1;
  slider.parentElement.hidden = false;
  return scroller;
}

/** A finger that moves is scrolling, and one on a link is about to follow it. */
function follow(event) {
  if ((event.type !== "click" && event.pointerType === "touch") || event.target.closest("a")) return;
  moveTo(shown.x.invert(event.clientX - event.currentTarget.getBoundingClientRect().left));
}

function moveTo(time, { reveal = false } = {}) {
  const { steps, x, clock, scroller, readings } = shown;
  const index = closest(steps, (each) => Math.abs(each.time - time));
  const [step, left] = [steps[index], x(steps[index].time)];
  const when = [clock.moment(step.time), step.summary].filter(Boolean);
  chosenTime = time;
  slider.value = index;
  slider.setAttribute("aria-valuetext", [...when, ...readings.map(({ show }) => show(step))].join("; "));
  fill(byId("hour-name"), html("b", {}, when[0]), when[1]);
  for (const cursor of scroller.querySelectorAll(".cursor")) cursor.setAttribute("transform", `translate(${left})`);
  const seen = left - scroller.scrollLeft;
  if (reveal && (seen < x.start || seen > scroller.clientWidth - STEP_PIXELS))
    scroller.scrollLeft = left - scroller.clientWidth / 2;
}

/** The style sheet colours a series by this. */
const styleName = (row, { variable }) => (row.isChance ? "precipitation_probability" : variable.name);

/** A variable's title, and its value at the cursor. `show(step)` writes that, and returns it for a screen reader. */
function reading(row, series, unlearned, view) {
  const { variable, units } = series;
  const name = styleName(row, series);
  const title = row.isChance ? "Chance of precipitation" : fullTitleOf(variable);
  const [value, spread] = [html("b", {}), html("small", {})];
  const node = html(
    "p",
    { "data-variable": name },
    pageLink(view, variable.name, { "data-key": name }, swatch("var(--series)", "dot"), title),
    value,
    spread,
    unlearned.includes(variable) && html("em", {}, "not calibrated"),
  );
  const show = (step) => {
    value.textContent = row.isChance ? chance(step.precipitation_probability) : amount(series.at(step), units);
    spread.textContent = row.isChance ? "" : range(series.at(step), units);
    return `${title} ${value.textContent}${spread.textContent && `, likely ${spread.textContent}`}`;
  };
  return { node, show };
}

/** The labels of its axis stay in view while the rest scrolls. */
function chart(row, weather, frame) {
  const { x, midnights, gap } = frame;
  const { height, y, ticks } = row;
  const marks = (series) =>
    svg(
      "g",
      { "data-variable": styleName(row, series) },
      row.draw(weather.hourly, series, { ...frame, y, period: series.period ?? gap }),
    );
  return html(
    "div",
    { class: "row", "aria-hidden": "true" },
    svg(
      "svg",
      { class: "chart values", width: x.start, height, style: { marginRight: `${-x.start}px` } },
      ticks.map(({ value, label }) => svg("text", { x: x.start - LABEL_GAP_PIXELS, y: y(value) + 4 }, label)),
    ),
    svg(
      "svg",
      { class: "chart", width: x.end, height },
      nights(weather.hourly, height, frame),
      ticks.map(({ value }) => svg("line", { class: "grid", x1: x.start, x2: x.end, y1: y(value), y2: y(value) })),
      midnights.map((time) => svg("line", { class: "axis", x1: x(time), x2: x(time), y2: height })),
      row.series.toReversed().map(marks),
      svg("line", { class: "cursor", y2: height }),
    ),
  );
}

function nights(steps, height, { x, gap }) {
  return (gap > 3 * HOUR ? [] : stretches(steps, (step) => !step.is_day)).map((night) => {
    const [start, end] = [x(night[0].time - gap / 2), x(night.at(-1).time + gap / 2)];
    return svg("rect", { class: "night", x: start, width: end - start, height });
  });
}

function timeAxis(steps, frame) {
  const { x, clock } = frame;
  const fit = steps.filter(({ time }) => x(time) + ICON_PIXELS / 2 <= x.end);
  const icon = (step) => skyIcon(step, { x: x(step.time) - 12, y: 42, width: 24, height: 24 });
  const icons = spaced(fit, ICON_PIXELS, frame).flatMap((step) => icon(step) ?? []);
  const isRoomy = x(frame.gap) - x(0) > 2 * HOUR_LABEL_PIXELS;
  const hour = ({ time }) =>
    svg("text", { x: x(time), y: 35, "text-anchor": "middle" }, clock.time(time).slice(0, isRoomy ? 5 : 2));
  return svg(
    "svg",
    { class: "chart", width: x.end, height: icons.length ? 68 : 40, "aria-hidden": "true" },
    dayLabels(frame, 14),
    spaced(fit, HOUR_LABEL_PIXELS, frame).map(hour),
    icons,
  );
}

/** Each at the start of its day, and as long as there is room for. */
function dayLabels({ x, clock, midnights }, y) {
  const starts = [x.low, ...midnights];
  const every = Math.ceil(DAY_LABEL_PIXELS / 2 / (x(DAY) - x(0)));
  return starts.map((time, index) => {
    const room = x(starts[index + every] ?? x.high) - x(time);
    if (index % every || room < DAY_LABEL_PIXELS / 2) return null;
    const weekday = clock.isToday(time) ? "Today" : clock.format(time, { weekday: "short" });
    const date = room >= DAY_LABEL_PIXELS && svg("tspan", { dx: 5 }, clock.date(time));
    return svg("text", { class: "day", x: x(time) + 2, y }, weekday, date);
  });
}
