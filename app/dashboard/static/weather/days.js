// The next days, one to a row.

import { along, RAMPS } from "../charts/colours.js";
import { clamp } from "../charts/scales.js";
import { DAY, HOUR } from "../clock.js";
import { html } from "../dom.js";
import { aside, empty, explainBriefly, Panel } from "../panels/panel.js";
import { chance, Units } from "../units.js";
import { askWeather } from "./answer.js";
import { skyIcon, windIcon } from "./icons.js";
import { showDay } from "./meteogram.js";
import { amount, degrees, range, rounded } from "./words.js";

const FINE_GAP = 3 * HOUR;
const WORTH_A_LOOK = 0.2;
const CELSIUS = new Units("degC");
const [COLDEST, HOTTEST] = [-10, 40];

export const days = new Panel("days", { load: askWeather, draw, explain: explainBriefly });

/** Each has a heading, the field that it needs, and its content for a day. */
const COLUMNS = {
  conditions: ["Sky", "weather_code", (day) => [skyIcon(day), html("span", {}, day.summary)]],
  wet: ["Precipitation", "precipitation", precipitation],
  warmth: ["Low and high", "temperature_max", temperatures],
  wind: ["Strongest wind", "wind_speed_max", wind],
};

function draw(weather) {
  const shown = worthShowing(weather.daily);
  const columns = Object.entries(COLUMNS).filter(([, [, field]]) => shown.some((day) => day[field] != null));
  if (!columns.length) return empty("This forecast has no daily temperature, sky, precipitation or wind here.");
  const span = [
    Math.min(...shown.flatMap((day) => day.temperature_min?.low ?? [])),
    Math.max(...shown.flatMap((day) => day.temperature_max?.high ?? [])),
  ];
  const cell = (day, [kind, [, field, content]]) =>
    html("td", { class: kind }, day[field] != null && html("div", {}, content(day, weather.units, span)));
  const row = (day) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, dayButton(day, weather.clock)),
      columns.map((column) => cell(day, column)),
    );
  const headings = [["day", ["Day"]], ...columns].map(([kind, [title]]) =>
    html("th", { scope: "col", class: kind }, html("span", {}, title)),
  );
  return [
    html("table", { class: "days" }, html("thead", {}, html("tr", {}, headings)), html("tbody", {}, shown.map(row))),
    aside(
      "Small figures and pale bars are 80% ranges. ",
      shown.some((day) => !day.complete) && "*\u00a0From a part of the day, and what was observed. ",
      weather.gap > FINE_GAP &&
        `The steps are ${weather.gap / HOUR}\u00a0h apart, so the true extremes lie further out.`,
    ),
  ];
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

function precipitation({ precipitation: sum, precipitation_probability: share }, { precipitation: units }) {
  const isSeen = (value) => Number(rounded(value, units)) > 0;
  const span = isSeen(sum.low) ? range(sum, units) || rounded(sum.value, units) : `≤\u202f${rounded(sum.high, units)}`;
  return [
    html("b", { class: share >= WORTH_A_LOOK ? "likely" : null }, chance(share)),
    isSeen(sum.high) && html("small", {}, units.labelled(span)),
  ];
}

function temperatures({ temperature_min: low, temperature_max: high }, { temperature: units }, [least, most]) {
  const share = (value) => `${(100 * (value - least)) / (most - least || 1)}%`;
  const colour = (value) =>
    along(RAMPS.warmth, clamp((units.convert(value, CELSIUS) - COLDEST) / (HOTTEST - COLDEST), 0, 1));
  const bar = (from, to) => {
    const colours = [0, 0.25, 0.5, 0.75, 1].map((part) => colour(from + part * (to - from)));
    const place = { left: share(from), width: share(least + to - from) };
    return html("i", { style: { ...place, background: `linear-gradient(90deg, ${colours})` } });
  };
  const end = (likely) => html("span", {}, html("b", {}, degrees(likely)), html("small", {}, range(likely, units)));
  return [end(low), html("span", { class: "track" }, bar(low.low, high.high), bar(low.value, high.value)), end(high)];
}

function wind({ wind_speed_max: speed, wind_gust_max: gust, wind_direction: direction }, units) {
  const more = [range(speed, units.wind_speed), gust && `gusts ${rounded(gust.value, units.wind_gust)}`];
  return [
    html("b", {}, amount(speed, units.wind_speed), windIcon(direction)),
    html("small", {}, more.filter(Boolean).join(", ")),
  ];
}
