// The product, the units, the time zone, and the link to share.

import { choose, link } from "./address.js";
import { localZone } from "./clock.js";
import { byId, options, segments } from "./dom.js";
import { toast } from "./notices.js";
import { remember } from "./storage.js";
import { offeredUnits, Units } from "./units.js";
import { unitsMemory } from "./view.js";

let view;

export function showProducts(products, product) {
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
  if (next.clock.zone !== view?.clock.zone) showZones(next.clock.zone);
  view = next;
  const offered = offeredUnits(view.product, view.units.name);
  segments(
    byId("units"),
    offered.map(({ name, label }) => [name, label]),
    view.units.name,
    chooseUnits,
  );
  byId("units").hidden = offered.length < 2;
}

function showZones(current) {
  const zones = new Set([localZone(), "UTC", current, ...Intl.supportedValuesOf("timeZone")]);
  options(
    byId("timezone"),
    [...zones].map((zone) => [zone, zone.replaceAll("_", " ")]),
    current,
  );
}

function chooseUnits(name) {
  remember(unitsMemory(view.product), name);
  choose({
    units: name,
    threshold: view.threshold == null ? null : view.units.convert(view.threshold, new Units(name)),
  });
}

/** The link spells out the defaults, which would be others for another viewer. */
async function share() {
  const { product, point, lead, units, clock } = view;
  const address = link({ product: product.name, ...point, lead, units: units.name, timezone: clock.zone });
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
  choose({ ...Object.fromEntries(withdrawn), product: target.value });
});
byId("timezone").addEventListener("change", ({ target }) => {
  remember("timezone", target.value === localZone() ? null : target.value);
  choose({ timezone: target.value });
});
byId("share").addEventListener("click", share);
