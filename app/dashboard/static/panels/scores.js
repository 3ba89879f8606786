// The API's score rows, gathered into one record for each place.

import { expertsOf } from "../charts/colours.js";
import { html } from "../dom.js";
import { count, percent } from "../units.js";
import { inSentence } from "../variables.js";

/** Below this many cases, a difference in CRPS or coverage is mostly chance. */
export const FEW_CASES = 30;
const FEW_DAYS = 14;

/** Takes the rows of one lead. `rival` is the raw expert hardest to beat, and `gain` the blend's skill over it. */
export function byPlace(rows, product) {
  // A network is scored like an expert, but it is the service's own work and no raw input.
  const raw = expertsOf(product);
  const places = new Map();
  for (const row of rows) {
    if (!places.has(row.place_id)) places.set(row.place_id, { id: row.place_id, name: row.place, experts: [] });
    if (row.kind === "blend") places.get(row.place_id).blend = row;
    else places.get(row.place_id).experts.push(row);
  }
  return [...places.values()]
    .filter(({ blend }) => blend)
    .map((place) => {
      const rival = hardestToBeat(place.experts.filter(({ method }) => raw.includes(method)));
      return { ...place, rival, gain: rival && gainOver(rival) };
    });
}

const hardestToBeat = (experts) =>
  experts
    .filter(({ crps, blend_crps: blend }) => crps > 0 || blend > 0)
    .sort((one, other) => gainOver(one) - gainOver(other))[0];

/** On the cases that both have, since an expert may have missed the hard days. */
const gainOver = (expert) => 1 - expert.blend_crps / expert.crps;

/** Takes one place's rows of all leads. Each expert's errors are added up over the cases that it shares with the blend. */
export function overAllLeads(rows, product) {
  const total = (method) => {
    const own = rows.filter((row) => row.kind === "expert" && row.method === method);
    const sum = (name) => own.reduce((sofar, row) => sofar + row.cases * row[name], 0);
    // A lead is scored once for each run.
    const days = Math.ceil(Math.max(0, ...own.map(({ cases }) => cases)) / product.cycles.length);
    return { method, days, crps: sum("crps"), blend_crps: sum("blend_crps") };
  };
  const rival = hardestToBeat(expertsOf(product).map(total));
  return rival && { rival: rival.method, days: rival.days, gain: gainOver(rival) };
}

/** One sentence on how the blend has done at a place, against the best single model. */
export function verdict(rows, { product, variable }) {
  const subject = inSentence(variable);
  const record = overAllLeads(rows, product);
  if (!record) return [`No forecast of ${subject} has met its observation here yet, so the blend is unproven.`];
  const { rival, days, gain } = record;
  const span = count(days, product.simulated ? "simulated day" : "day");
  const size = percent(Math.abs(gain));
  const model = `the best single model, ${rival}`;
  const doubt = days < FEW_DAYS ? ", though so few days prove little." : ".";
  const opening = `Over ${span} here, the blend's forecasts of ${subject} have `;
  if (gain >= 0.005)
    return [opening, "had ", html("b", { class: "gain" }, `${size} less error`), ` than ${model}${doubt}`];
  const margin = gain > -0.005 ? "about the same error" : `${size} more error`;
  return [opening, html("b", { class: "loss" }, "not beaten"), ` ${model}: they have had ${margin}${doubt}`];
}
