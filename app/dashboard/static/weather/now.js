// The place, and its weather at present.

import { age, HOUR } from "../clock.js";
import { html } from "../dom.js";
import { choiceLink } from "../frame/tabs.js";
import { explain, nameThePage } from "../panels/forecast.js";
import { aside, Panel, warning } from "../panels/panel.js";
import { placeName } from "../point.js";
import { chance } from "../units.js";
import { issuedVariables, titleOf } from "../variables.js";
import { FEW_PLACES } from "../view.js";
import { askWeather } from "./answer.js";
import { skyIcon, windIcon } from "./icons.js";
import { amount, degrees, range } from "./words.js";

const NEAR = 1.5 * HOUR;

export const now = new Panel("now", { load: askWeather, draw, explain });

function draw(weather, view) {
  const { location, now: step, clock, outdated, init_time: init } = weather;
  const time = Date.parse(step.valid_time);
  const main = issuedVariables(view.product).find(({ name }) => step[name]);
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

function present(variable, { now: step, units }) {
  const [likely, unit] = [step[variable.name], units[variable.name]];
  const spread = range(likely, unit);
  const isAir = variable.name === "temperature";
  return html(
    "div",
    { class: "present" },
    html("p", { class: isAir ? "figure large" : "figure" }, isAir ? degrees(likely) : amount(likely, unit)),
    html(
      "div",
      {},
      html("p", { class: "summary" }, (isAir && step.summary) || titleOf(variable)),
      spread && aside(`Likely ${unit.name === "degree" ? spread : unit.labelled(spread)}`),
    ),
    skyIcon(step),
  );
}

function facts(main, { now: step, daily: [today], units, clock }) {
  const of = (name) => name !== main.name && step[name] && amount(step[name], units[name]);
  const entries = [
    ["Feels like", step.apparent_temperature && degrees(step.apparent_temperature)],
    ["Precipitation", step.precipitation_probability != null && chance(step.precipitation_probability)],
    ["Wind", of("wind_speed") && [of("wind_speed"), windIcon(step.wind_direction)]],
    ["Humidity", of("humidity")],
    ["Sunrise", today?.sunrise && clock.time(today.sunrise)],
    ["Sunset", today?.sunset && clock.time(today.sunset)],
  ];
  const fact = ([label, value]) => value && html("div", {}, html("dt", {}, label), html("dd", {}, value));
  return html("dl", { class: "facts" }, entries.map(fact));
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
