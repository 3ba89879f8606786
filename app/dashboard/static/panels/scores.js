// The API's score rows, gathered into one record for each place.

import { expertsOf } from "../charts/colours.js";

/** Below this many cases, a difference in CRPS or coverage is mostly chance. */
export const FEW_CASES = 30;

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
      const [rival] = place.experts
        .filter(({ method, crps }) => raw.includes(method) && crps > 0)
        .sort((one, other) => gainOver(one) - gainOver(other));
      return { ...place, rival, gain: rival && gainOver(rival) };
    });
}

/** On the cases that both have, since an expert may have missed the hard days. */
const gainOver = (expert) => 1 - expert.blend_crps / expert.crps;
