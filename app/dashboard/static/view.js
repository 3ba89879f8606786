// What is on show: the choices in the address, with a default for each that is missing or does not apply.

import { chosen } from "./address.js";
import { ask } from "./api.js";
import { Clock, HOUR, isZone, localZone } from "./clock.js";
import { askField, middleOf } from "./field.js";
import { recall } from "./storage.js";
import { localUnits, Units } from "./units.js";

const RUNS_LISTED = 90;
const LATER_RUNS_LISTED = 20;
const PLACES_LISTED = 60;
const defaultPoints = new Map();

/** `run` is undefined where the address names one that does not exist. */
export async function resolveView(product, choices) {
  const [runs, { places }] = await Promise.all([
    runsAround(product, Date.parse(choices.init)),
    ask(product, "places", { limit: PLACES_LISTED }),
  ]);
  const run = choices.init ? runs.find((each) => Date.parse(each.init_time) === Date.parse(choices.init)) : runs[0];
  const units = [choices.units, recall(unitsMemory(product))].find((name) => product.units.includes(name));
  const view = {
    product,
    places,
    runs,
    run,
    /** Undefined for the newest run, which lets the API serve an older one if that cannot be read. */
    init: choices.init ? run?.init_time : undefined,
    lead: run && chooseLead(run, choices.lead),
    units: new Units(units ?? localUnits(product)),
    clock: new Clock([choices.timezone, recall("timezone")].find(isZone) ?? localZone()),
    // A threshold that came in units of another kind means nothing here.
    threshold: choices.units == null || choices.units === units ? choices.threshold : null,
    layer: choices.layer,
  };
  return { ...view, point: run && (namedPoint(choices) ?? (await defaultPoint(view))) };
}

/** One memory for each kind of unit. */
export const unitsMemory = (product) => `units.${product.units[0]}`;

async function runsAround(product, init) {
  const { runs } = await ask(product, "runs", { limit: RUNS_LISTED });
  if (runs.length < RUNS_LISTED || !(init < Date.parse(runs.at(-LATER_RUNS_LISTED).init_time))) return runs;
  const interval = (Date.parse(runs[0].init_time) - Date.parse(runs.at(-1).init_time)) / (runs.length - 1);
  const to = new Date(init + LATER_RUNS_LISTED * interval).toISOString();
  return (await ask(product, "runs", { limit: RUNS_LISTED, to })).runs;
}

/** By default the next step to come. */
function chooseLead(run, wanted) {
  if (run.leads.includes(wanted)) return wanted;
  return run.leads.find((lead) => validTime(run, lead) >= Date.now()) ?? run.leads[0];
}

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

/** The first city, or else a point that has a forecast. It is kept, so that a new run does not move the page. */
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
  if (first?.kind === "city") return { place: first.id };
  if (!defaultPoints.get(name))
    defaultPoints.set(name, await askField(view, { kind: "quantile" }).then(middleOf, () => null));
  return defaultPoints.get(name) ?? (first ? { place: first.id } : { lat, lon });
}
