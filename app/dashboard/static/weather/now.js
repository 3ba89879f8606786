// The place, and its weather at present.

import { age, HOUR } from "../clock.js";
import { html } from "../dom.js";
import { choiceLink } from "../frame/tabs.js";
import { explain, nameThePage } from "../panels/forecast.js";
import { aside, Panel, warning } from "../panels/panel.js";
import { placeName } from "../point.js";
import { chance } from "../units.js";
import { isCore } from "../variables.js";
import { FEW_PLACES } from "../view.js";
import { askWeather } from "./answer.js";
import { skyIcon, windIcon } from "./icons.js";
import { amount, degrees, range } from "./words.js";

const NEAR = 1.5 * HOUR;

export const now = new Panel("now", { load: askWeather, draw, explain });

function draw(weather, view) {
  const { location, now: step, clock, outdated, init_time: init } = weather;
  const time = Date.parse(step.valid_time);
  const main = [...weather.series.values()].find((series) => series.at(step));
  nameThePage(location, view.product);
  now.section.dataset.sky = !step.is_day ? "night" : step.weather_code >= 3 ? "grey" : "day";
  return [
    html(
      "div",
      {},
      html("h1", {}, placeName(location)),
      aside(Math.abs(time - Date.now()) <= NEAR ? "Now · forecast for " : "Forecast for ", clock.zoned(time)),
    ),
    outdated && warning(`The newest run started ${age(init)}, and all its steps have passed.`),
    main ? [present(main, weather), facts(main, weather)] : warning("No expert covers this place at this time."),
    otherPlaces(location, view),
  ];
}

function present(series, { now: step }) {
  const { variable, units } = series;
  const likely = series.at(step);
  const spread = range(likely, units);
  const isAir = variable.name === "temperature";
  return html(
    "div",
    { class: "present" },
    html("p", { class: isAir ? "figure large" : "figure" }, isAir ? degrees(likely, units) : amount(likely, units)),
    html(
      "div",
      {},
      html("p", { class: "summary" }, (isAir && step.summary) || variable.title),
      spread && aside(`Likely ${units.isDirection ? spread : units.labelled(spread)}`),
    ),
    skyIcon(step),
  );
}

function facts(main, { now: step, daily: [today], series, clock }) {
  const others = [...series.values()].filter((each) => each !== main && each.at(step));
  const named = (name) => others.filter(({ variable }) => variable.name === name);
  const entry = (each, icon) => [each.variable.title, [amount(each.at(step), each.units), icon]];
  const entries = [
    ["Feels like", feelsLike(step, series)],
    ["Precipitation", step.precipitation_probability != null && chance(step.precipitation_probability)],
    ...named("wind_speed").map((wind) => entry(wind, windIcon(step.wind_direction))),
    ...named("humidity").map((humidity) => entry(humidity)),
    ...others.filter(({ variable }) => !isCore(variable)).map((further) => entry(further)),
    ["Sunrise", today?.sunrise && clock.time(today.sunrise)],
    ["Sunset", today?.sunset && clock.time(today.sunset)],
  ];
  const fact = ([label, value]) => value && html("div", {}, html("dt", {}, label), html("dd", {}, value));
  return html("dl", { class: "facts" }, entries.map(fact));
}

/** A variable of the product may have taken this field. It then stands under its own title. */
function feelsLike({ apparent_temperature: felt }, series) {
  const isTaken = [...series.values()].some(({ field }) => field === "apparent_temperature");
  return felt && !isTaken && degrees(felt, series.get("temperature").units);
}

/** A few places are quicker to pick than to search for. */
function otherPlaces(location, { places }) {
  if (places.length > FEW_PLACES || places.every(({ id }) => id === location.id)) return null;
  const place = ({ id, name }) =>
    choiceLink(
      { place: id, lat: null, lon: null },
      { "aria-current": id === location.id && "true", "data-key": `place ${id}` },
      name,
    );
  return html("nav", { class: "places", "aria-label": "Places" }, places.map(place));
}
