// What is on show: the choices in the address, with a default for each that is missing or does not apply.

import { chosen } from "./address.js";
import { ask } from "./api.js";
import { Clock, HOUR, isZone, localZone } from "./clock.js";
import { askField, middleOf } from "./field.js";
import { askForecast } from "./point.js";
import { recall } from "./storage.js";
import { localSystem, suitedUnits, systemOf, Units } from "./units.js";

export const FEW_PLACES = 10;
const RUNS_LISTED = 90;
const LATER_RUNS_LISTED = 20;
const PLACES_LISTED = 60;
/** An address with any of these is about one variable. */
const DETAILS = ["variable", "init", "lead", "layer", "threshold"];
const defaultPoints = new Map();

/** With one lead there are no days or hours to show. */
export const hasWeather = (product) => product.leads.length > 1;

/** Null where the address names a variable that has no run. `run` is undefined where it names none that exists. */
export async function resolveView(product, choices) {
  const issued = product.variables.filter((each) => each.latest_init_time);
  const variable = choices.variable ? issued.find(({ name }) => name === choices.variable) : issued[0];
  if (!variable) return null;
  const isDetailed = !hasWeather(product) || DETAILS.some((name) => choices[name] != null);
  const askRuns = async (more) => (await ask(product, "runs", { variable: variable.name, ...more })).runs;
  const [runs, { places }] = await Promise.all([
    isDetailed ? runsAround(askRuns, Date.parse(choices.init)) : askRuns({ limit: 1, to: variable.latest_init_time }),
    ask(product, "places", { limit: PLACES_LISTED }),
  ]);
  const run = runs.find((each) =>
    choices.init ? Date.parse(each.init_time) === Date.parse(choices.init) : !each.withdrawn,
  );
  const zone = [choices.timezone, recall("timezone")].find(isZone);
  const view = {
    product,
    variable,
    isDetailed,
    places,
    runs,
    run,
    /** Undefined for the newest run, which lets the API serve an older one if that cannot be read. */
    init: choices.init ? run?.init_time : undefined,
    lead: run && chooseLead(run, choices.lead),
    ...chooseUnits(product, variable, choices),
    /** Undefined unless the viewer chose one. The weather then keeps the place's own time. */
    zone,
    clock: new Clock(zone ?? product.timezone ?? localZone()),
    layer: choices.layer,
  };
  if (!run) return view;
  view.point = namedPoint(choices) ?? (await defaultPoint(view));
  if (isDetailed && variable.likely_error == null) view.units = view.units.sizedBy(await askRanges(view));
  return view;
}

/** The 80% ranges of the forecast at the view's point. If that is refused, its own card says why. */
async function askRanges(view) {
  const { steps } = await askForecast(view).catch(() => ({ steps: [] }));
  const ranges = steps.map(({ quantiles }) => ({ low: quantiles[0.1], high: quantiles[0.9] }));
  return ranges.filter(({ low }) => low != null);
}

/** One memory for each kind of unit. */
export const unitsMemory = (variable) => `units.${variable.offered_units[0]}`;

/** The address may name a unit or a system of them. */
function chooseUnits(product, variable, { units: named, threshold }) {
  const namedSystem = systemOf(named, product);
  const remembered = [recall("system"), recall("units.K")].map((name) => systemOf(name, product));
  const system = namedSystem ?? remembered.find(Boolean) ?? localSystem();
  const name = unitsName(variable, named, system);
  return {
    system,
    /** The system that the address names or implies, if any. Links to other variables carry it along. */
    namedSystem,
    units: new Units(variable, name),
    // A threshold that came in units of another kind means nothing here.
    threshold: [null, system, name].includes(named) ? threshold : null,
  };
}

function unitsName(variable, named, system) {
  if (variable.offered_units.includes(named)) return named;
  // Rain and waves share a memory, since both are lengths. What was chosen for the one need not suit the other.
  const remembered = recall(unitsMemory(variable));
  return named !== system && suitedUnits(variable).includes(remembered) ? remembered : variable.shown_in[system];
}

async function runsAround(askRuns, init) {
  const runs = await askRuns({ limit: RUNS_LISTED });
  if (runs.length < RUNS_LISTED || !(init < Date.parse(runs.at(-LATER_RUNS_LISTED).init_time))) return runs;
  const interval = (Date.parse(runs[0].init_time) - Date.parse(runs.at(-1).init_time)) / (runs.length - 1);
  const to = new Date(init + LATER_RUNS_LISTED * interval).toISOString();
  return askRuns({ limit: RUNS_LISTED, to });
}

/** By default the next step to come. */
function chooseLead(run, wanted) {
  if (run.leads.includes(wanted)) return wanted;
  return run.leads.find((lead) => validTime(run, lead) >= Date.now()) ?? run.leads[0];
}

export const hasMap = ({ domain }) => domain.shape.some((size) => size > 1);

export const validTime = (run, lead) => Date.parse(run.init_time) + lead * HOUR;

function namedPoint({ place, lat, lon }) {
  if (place != null) return { place };
  return lat != null && lon != null ? { lat, lon } : null;
}

/** False from the moment that the viewer chooses another point. */
export function isAtChosenPoint({ point }) {
  const named = namedPoint(chosen());
  return !named || Object.keys(named).every((key) => named[key] === point[key]);
}

/**
 * The first city or the first of a few places, or else a point that has a forecast. That is kept, so that a new run
 * does not move the page.
 */
async function defaultPoint(view) {
  const {
    product: {
      name,
      domain: {
        bbox: [lon, lat],
      },
    },
    places: [first],
  } = view;
  const isOwn = view.places.length === 1 || (view.places.length <= FEW_PLACES && view.product.variables.length > 1);
  if (first && (first.kind === "city" || isOwn)) return { place: first.id };
  if (!defaultPoints.get(name))
    defaultPoints.set(name, await askField(view, { kind: "quantile" }).then(middleOf, () => null));
  return defaultPoints.get(name) ?? (first ? { place: first.id } : { lat, lon });
}
