// The product, the units, the time zone, and the link to share.

import { choose, link } from "../address.js";
import { localZone } from "../clock.js";
import { byId, options, segments } from "../dom.js";
import { toast } from "./notices.js";
import { remember } from "../storage.js";
import { suitedUnits, SYSTEMS } from "../units.js";
import { issuedVariables } from "../variables.js";
import { hasMap, unitsMemory } from "../view.js";

const SYSTEM_LABELS = { metric: "Metric", us: "US" };
const THERMOMETER_LABELS = { metric: "°C", us: "°F" };
let catalogue;
let view;

export function showProducts(products, product) {
  catalogue = products;
  const titles = products.map(({ title }) => title);
  const label = ({ name, title }) =>
    titles.indexOf(title) === titles.lastIndexOf(title) ? title : `${title} (${name})`;
  options(
    byId("product"),
    products.map((each) => [each.name, label(each)]),
    product?.name,
  );
  byId("product").hidden = products.length < 2;
  byId("simulated").hidden = !product?.simulated;
}

export function showSettings(next) {
  if (next.isDetailed !== view?.isDetailed || zoneOf(next) !== zoneOf(view)) showZones(next);
  view = next;
  const offered = view.isDetailed ? offeredUnits(view) : offeredSystems(view.product);
  if (view.isDetailed) segments(byId("units"), offered, view.units.name, chooseUnits);
  else segments(byId("units"), offered, view.system, chooseSystem);
  byId("units").hidden = offered.length < 2;
  byId("search").parentElement.hidden = !hasMap(view.product) && view.places.length < 2;
}

/** Pairs of a unit's name and its label. The unit on show is among them, whether or not it suits. */
function offeredUnits({ variable, units }) {
  const suited = suitedUnits(variable);
  const names = variable.offered_units.filter((name) => name === units.name || suited.includes(name));
  return names.map((name) => [name, units.sibling(name).label || "Number"]);
}

/** Pairs of a system's name and its label. There are none if both would show the same. */
function offeredSystems(product) {
  const shownIn = issuedVariables(product).map((variable) => variable.shown_in);
  if (shownIn.every(({ metric, us }) => metric === us)) return [];
  const hasThermometer = shownIn.some(({ metric, us }) => metric === "degC" && us === "degF");
  return SYSTEMS.map((system) => [system, (hasThermometer ? THERMOMETER_LABELS : SYSTEM_LABELS)[system]]);
}

const zoneOf = ({ isDetailed, clock, zone }) => (isDetailed ? clock.zone : (zone ?? ""));

function showZones(next) {
  const zones = new Set([localZone(), "UTC", next.clock.zone, ...Intl.supportedValuesOf("timeZone")]);
  const named = [...zones].map((zone) => [zone, zone.replaceAll("_", " ")]);
  options(byId("timezone"), next.isDetailed ? named : [["", "Local time"], ...named], zoneOf(next));
}

/** It overrules the units that were chosen for single variables. */
function chooseSystem(system) {
  for (const variable of view.product.variables) remember(unitsMemory(variable), null);
  remember("system", system);
  choose({ units: system });
}

function chooseUnits(name) {
  remember(unitsMemory(view.variable), name);
  choose({
    units: name,
    threshold: view.threshold == null ? null : view.units.convert(view.threshold, view.units.sibling(name)),
  });
}

/** The link spells out the defaults, which would be others for another viewer. */
async function share() {
  const { product, variable, point, lead, units, system, zone, clock } = view;
  const own = view.isDetailed
    ? { variable: variable.name, lead, units: units.name, timezone: clock.zone }
    : { units: system, timezone: zone };
  const address = link({ product: product.name, ...point, ...own });
  try {
    await navigator.clipboard.writeText(address);
    toast("The link is copied.");
  } catch {
    // There is no clipboard without HTTPS.
    history.replaceState(null, "", address);
    toast("Copy the link from the address bar.");
  }
}

byId("product").addEventListener("change", ({ target }) => {
  const withdrawn = ["place", "lat", "lon", "init", "lead", "threshold", "units"].map((name) => [name, null]);
  // The details stay on show, of the same variable if the product has it.
  const variables = issuedVariables(catalogue.find(({ name }) => name === target.value));
  const variable = view?.isDetailed
    ? (variables.find(({ name }) => name === view.variable.name) ?? variables[0])
    : null;
  choose({ ...Object.fromEntries(withdrawn), product: target.value, variable: variable?.name });
});
byId("timezone").addEventListener("change", ({ target }) => {
  remember("timezone", target.value || null);
  choose({ timezone: target.value || null });
});
byId("share").addEventListener("click", share);
