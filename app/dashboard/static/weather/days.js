// The next days, one to a row.

import { along, RAMPS } from "../charts/colours.js";
import { clamp } from "../charts/scales.js";
import { DAY, HOUR } from "../clock.js";
import { html } from "../dom.js";
import { aside, empty, explainBriefly, Panel } from "../panels/panel.js";
import { chance } from "../units.js";
import { isCore } from "../variables.js";
import { askWeather } from "./answer.js";
import { skyIcon, windIcon } from "./icons.js";
import { showDay } from "./meteogram.js";
import { amount, degrees, range, rounded } from "./words.js";

const FINE_GAP = 3 * HOUR;
const WORTH_A_LOOK = 0.2;
/** The ends of the colour ramp, in °C. */
const [COLDEST, HOTTEST] = [-10, 40];
/** What each statistic is called. Of those that a variable has, the first stands in front. */
const STATISTICS = { sum: "total", mean: "mean", maximum: "max", minimum: "min" };

export const days = new Panel("days", { load: askWeather, draw, explain: explainBriefly });

function draw(weather) {
  const shown = worthShowing(weather.daily);
  const columns = columnsOf(weather.series, shown);
  if (!columns.length) return empty("This forecast has no daily figures here.");
  const cell = (day, { kind, has, content }) => html("td", { class: kind }, has(day) && html("div", {}, content(day)));
  const row = (day) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, dayButton(day, weather.clock)),
      columns.map((column) => cell(day, column)),
    );
  const headings = [{ kind: "day", heading: "Day" }, ...columns].map(({ kind, heading }) =>
    html("th", { scope: "col", class: kind }, html("span", {}, heading)),
  );
  const table = html(
    "table",
    { class: "days" },
    html("thead", {}, html("tr", {}, headings)),
    html("tbody", {}, shown.map(row)),
  );
  // The core columns fit any screen. There is no limit to the others.
  const mayOverflow = columns.some(({ kind }) => kind === "further");
  return [
    mayOverflow ? html("div", { class: "scrolls", tabindex: 0, role: "region", "aria-label": "Days" }, table) : table,
    aside(
      "Small figures and pale bars are 80% ranges. ",
      shown.some((day) => !day.complete) && "*\u00a0From a part of the day, and what was observed. ",
      weather.gap > FINE_GAP &&
        `The steps are ${weather.gap / HOUR}\u00a0h apart, so the true extremes lie further out.`,
    ),
  ];
}

/** Each column has a `kind`, a `heading`, a test of whether it `has` anything for a day, and that day's `content`. */
function columnsOf(series, shown) {
  const isFilled = (column) => column && shown.some(column.has);
  const all = [...series.values()];
  const core = coreColumns(series, shown).filter(isFilled);
  // A product of humidity or pressure alone has no core column, and gets plain ones.
  if (!core.length) return all.map(plainColumn).filter(isFilled);
  const columns = all.filter(({ variable }) => !isCore(variable)).map(plainColumn);
  const firstCore = all.findIndex(({ variable }) => isCore(variable));
  columns.splice(firstCore, 0, ...core);
  return columns.filter(isFilled);
}

function coreColumns(series, shown) {
  const column = (kind, heading, field, content) => ({ kind, heading, content, has: (day) => day[field] != null });
  const [rain, air, speed] = ["precipitation", "temperature", "wind_speed"].map((name) => series.get(name));
  const span = [
    Math.min(...shown.flatMap((day) => day.temperature_min?.low ?? [])),
    Math.max(...shown.flatMap((day) => day.temperature_max?.high ?? [])),
  ];
  return [
    column("conditions", "Sky", "weather_code", (day) => [skyIcon(day), html("span", {}, day.summary)]),
    rain && column("wet", "Precipitation", "precipitation", (day) => precipitation(day, rain.units)),
    air && column("warmth", "Low and high", "temperature_max", (day) => temperatures(day, air.units, span)),
    speed && column("wind", "Strongest wind", "wind_speed_max", (day) => wind(day, speed, series.get("wind_gust"))),
  ];
}

/** One statistic of a variable stands with its range, and the medians of its other statistics below. */
function plainColumn(series) {
  const { variable, units } = series;
  const preferred = new Set([variable.statistic, ...Object.keys(STATISTICS)]);
  const [first, ...others] = [...preferred].filter((statistic) => series.statistics.includes(statistic));
  const medians = (day) =>
    others.toReversed().map((name) => `${STATISTICS[name]} ${rounded(series.on(day, name).value, units)}`);
  return {
    kind: "further",
    heading: [variable.title, html("small", {}, STATISTICS[first])],
    has: (day) => series.on(day, first) != null,
    content: (day) => [
      html("b", {}, amount(series.on(day, first), units)),
      html("small", {}, range(series.on(day, first), units)),
      html("small", {}, medians(day).join(", ")),
    ],
  };
}

/** The high of a last day that ends at dawn would mislead. */
function worthShowing(daily) {
  const last = daily.findLastIndex((day) => day.complete);
  return last < 0 ? daily : daily.slice(0, last + 1);
}

function dayButton({ date, complete }, clock) {
  const noon = clock.instant(Date.parse(date) + DAY / 2);
  const name = clock.isToday(noon) ? "Today" : clock.format(noon, { weekday: "short" });
  return html(
    "button",
    { class: "link", type: "button", title: "Show its hours", "data-key": date, onclick: () => showDay(noon) },
    html("b", {}, name, !complete && "*"),
    " ",
    html("small", {}, clock.date(noon)),
  );
}

function precipitation({ precipitation: sum, precipitation_probability: share }, units) {
  const isSeen = (value) => Number(rounded(value, units)) > 0;
  const span = isSeen(sum.low) ? range(sum, units) || rounded(sum.value, units) : `≤\u202f${rounded(sum.high, units)}`;
  return [
    html("b", { class: share >= WORTH_A_LOOK ? "likely" : null }, chance(share)),
    isSeen(sum.high) && html("small", {}, units.labelled(span)),
  ];
}

function temperatures({ temperature_min: low, temperature_max: high }, units, [least, most]) {
  const share = (value) => `${(100 * (value - least)) / (most - least || 1)}%`;
  const celsius = units.sibling("degC");
  const colour = (value) =>
    along(RAMPS.warmth, clamp((units.convert(value, celsius) - COLDEST) / (HOTTEST - COLDEST), 0, 1));
  const bar = (from, to) => {
    const colours = [0, 0.25, 0.5, 0.75, 1].map((part) => colour(from + part * (to - from)));
    const place = { left: share(from), width: share(least + to - from) };
    return html("i", { style: { ...place, background: `linear-gradient(90deg, ${colours})` } });
  };
  const end = (likely) =>
    html("span", {}, html("b", {}, degrees(likely, units)), html("small", {}, range(likely, units)));
  return [end(low), html("span", { class: "track" }, bar(low.low, high.high), bar(low.value, high.value)), end(high)];
}

function wind(day, speed, gusts) {
  const strongest = speed.on(day, "maximum");
  const gust = gusts?.on(day, "maximum");
  const more = [range(strongest, speed.units), gust && `gusts ${rounded(gust.value, gusts.units)}`];
  return [
    html("b", {}, amount(strongest, speed.units), windIcon(day.wind_direction)),
    html("small", {}, more.filter(Boolean).join(", ")),
  ];
}
