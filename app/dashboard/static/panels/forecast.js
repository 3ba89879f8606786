// The forecast at the chosen place.

import { choose, choosePoint } from "../address.js";
import { colourOf, expertsOf } from "../charts/colours.js";
import { fanChart } from "../charts/fan.js";
import { showTooltip } from "../charts/tooltip.js";
import { age, DAY, leadName } from "../clock.js";
import { html, swatch } from "../dom.js";
import { askForecast, placeName, stepAt } from "../point.js";
import { position } from "../units.js";
import { fullTitleOf } from "../variables.js";
import { numbersTable } from "./numbers.js";
import { aside, empty, Panel, warning } from "./panel.js";

const RUNS_OF_ONE_LEAD = 12;
const MOST_BOXES = 30;
const hiddenExperts = new Set();

export const forecast = new Panel("forecast", { load, draw, explain });

/** One lead makes no fan, so the runs before it stand beside it. */
async function load(view) {
  const isOneLead = view.run.leads.length === 1;
  const at = view.runs.indexOf(view.run);
  const earlier = isOneLead ? view.runs.slice(at + 1, at + RUNS_OF_ONE_LEAD).reverse() : [];
  const [answer, history] = await Promise.all([
    askForecast(view),
    Promise.allSettled(earlier.map((run) => askForecast(view, run.init_time))),
  ]);
  const runs = [...history.flatMap(({ value }) => value ?? []), answer];
  const timed = (run, step) => ({ ...step, init: run.init_time, time: Date.parse(step.valid_time) });
  const steps = runs.flatMap((run) =>
    (isOneLead ? [stepAt(run, view.lead)] : run.steps).map((step) => timed(run, step)),
  );
  return { answer, steps, isOneLead, observations: isOneLead ? observedAt(steps) : recentObservations(answer, steps) };
}

const observedAt = (steps) =>
  steps.filter((step) => step.observation != null).map(({ time, observation }) => ({ time, value: observation }));

/** The past gets less room than the forecast. */
function recentObservations({ observations, init_time: init }, steps) {
  const since = Date.parse(init) - Math.max((steps.at(-1).time - Date.parse(init)) / 3, DAY);
  return observations.map(({ time, value }) => ({ time: Date.parse(time), value })).filter(({ time }) => time >= since);
}

function draw({ answer, steps, isOneLead, observations }, view, width) {
  const { product, lead } = view;
  const chosen = steps.findLast((step) => step.lead_hours === lead) ?? steps.at(-1);
  const experts = expertsOf(product)
    .filter((name) => steps.some((step) => step.experts[name]))
    .map((name) => ({ name, colour: colourOf(name, product) }));
  const asBoxes = isOneLead || (view.variable.statistic === "sum" && steps.length <= MOST_BOXES);
  nameThePage(answer.location, product);
  return [
    html("div", { class: "headline" }, where(answer.location, product, fullTitleOf(view.variable)), what(chosen, view)),
    steps.every((step) => step.quantiles[0.5] == null)
      ? empty("There is nothing to draw for this place.")
      : fanChart({
          steps,
          observations,
          chosen,
          view,
          width,
          asBoxes,
          experts: experts.filter(({ name }) => !hiddenExperts.has(name)),
          label: "Fan chart of the forecast. Its numbers follow as a table.",
          onHover: (event, step) => showTooltip(event, view.clock.moment(step.time), details(step, experts, view)),
          onPick: (step) => pick(step, isOneLead, view),
        }),
    legend(experts, asBoxes ? "dot" : "line"),
    isOneLead && steps.length > 1 && aside(`Each box is the ${leadName(lead)} forecast of one run, as it was issued.`),
    caveats(answer, chosen, view).map(warning),
    numbersTable(steps, experts, view),
  ];
}

export function nameThePage(location, { title, simulated }) {
  document.title = `${placeName(location)} · ${title}${simulated ? " (simulated)" : ""} · AdaWeather`;
}

function pick(step, isOneLead, { run }) {
  if (!isOneLead) choose({ lead: step.lead_hours });
  else if (step.init !== run.init_time) choose({ init: step.init });
}

function where(location, product, subject) {
  const { name, id, latitude, longitude, distance_km: distance, elevation_m: height } = location;
  const cell = product.domain.layout === "grid" ? "Grid cell" : id === name ? "Station" : `Station ${id}`;
  const facts = [
    name ? `${cell} at ${position(latitude, longitude)}` : cell,
    distance >= 1 && `${Math.round(distance)}\u00a0km away`,
    height != null && `${Math.round(height)}\u00a0m\u00a0high`,
  ];
  return html(
    "div",
    { class: "where" },
    html("p", { class: "eyebrow" }, subject),
    html("h1", {}, placeName(location)),
    aside(facts.filter(Boolean).join(" · ")),
  );
}

function what({ quantiles, time, observation }, { units, clock }) {
  const unit = units.amount(quantiles[0.5]).slice(units.value(quantiles[0.5]).length);
  return html(
    "div",
    { class: "what", "aria-live": "polite" },
    html("p", { class: "eyebrow" }, clock.zoned(time)),
    html("p", { class: "figure" }, units.value(quantiles[0.5]), html("small", {}, unit)),
    aside(
      quantiles[0.5] == null ? "No forecast" : `80% range ${units.range(quantiles[0.1], quantiles[0.9])}`,
      observation != null && ` · observed ${units.amount(observation)}`,
    ),
  );
}

function details({ quantiles, observation, experts: raw }, experts, { units }) {
  const rawRow = ({ name, colour }) => {
    const [low, median, high] = [0.1, 0.5, 0.9].map((level) => raw[name].quantiles[level]);
    return [
      [swatch(colour, "line"), name],
      units.amount(median) + (low === high ? "" : ` (${units.value(low)} to ${units.value(high)})`),
    ];
  };
  return [
    [[swatch("var(--accent)", "line thick"), "Blend"], units.amount(quantiles[0.5])],
    [[swatch("var(--accent)", "band depth-1"), "80% range"], units.range(quantiles[0.1], quantiles[0.9])],
    ...(observation == null ? [] : [[[swatch("var(--ink)", "dot"), "Observed"], units.amount(observation)]]),
    ...experts.filter(({ name }) => raw[name]).map(rawRow),
  ];
}

function legend(experts, mark) {
  const entry = (label, colour, shape) => html("span", {}, swatch(colour, shape), label);
  const toggle = ({ name, colour }) =>
    html(
      "button",
      {
        type: "button",
        "aria-pressed": String(!hiddenExperts.has(name)),
        "data-key": name,
        onclick: () => {
          if (!hiddenExperts.delete(name)) hiddenExperts.add(name);
          forecast.redraw();
        },
      },
      swatch(colour, mark),
      name,
    );
  return html(
    "div",
    { class: "legends" },
    html(
      "div",
      { class: "legend" },
      entry("Blend", "var(--accent)", "line thick"),
      ["50%", "80%", "98%"].map((label, index) => entry(label, "var(--accent)", `band depth-${2 - index}`)),
      entry("Observed", "var(--ink)", "dot"),
    ),
    experts.length > 0 &&
      html(
        "div",
        { class: "legend", role: "group", "aria-label": "Raw experts to show" },
        html("span", {}, "Raw medians"),
        experts.map(toggle),
      ),
  );
}

function caveats(answer, step, { variable, clock }) {
  const newest = variable.latest_init_time;
  const isOver = Date.parse(answer.steps.at(-1).valid_time) < Date.now();
  const isCovered = step.quantiles[0.5] != null;
  return [
    answer.withdrawn && "This run has been withdrawn. It is kept as a record, and should not be used.",
    answer.init_time < newest && `This is a past run, as it was issued. The newest is that of ${clock.moment(newest)}.`,
    answer.init_time === newest && isOver && `The newest run started ${age(newest)}, and all its steps have passed.`,
    !isCovered && "No expert covers this place at this time. Try another place, or an earlier run.",
    isCovered &&
      step.missing.length > 0 &&
      `Blended without ${step.missing.join(", ")}, which had nothing for this step.`,
    !answer.calibrated && "Not calibrated: no observation of this had been learned, so the models are only mixed.",
    isCovered &&
      answer.calibrated &&
      !step.trained &&
      "Nothing has been learned here yet, so the weights are only the starting ones.",
    ...answer.notes,
  ].filter(Boolean);
}

export function explain(error) {
  const reset = html("button", { type: "button", onclick: () => choosePoint({}) }, "Show the default place");
  return [
    html("h1", {}, error.passing ? "No forecast for now" : "No forecast there"),
    aside(error.message),
    !error.passing && reset,
  ];
}
