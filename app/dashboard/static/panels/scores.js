// The API's score rows, gathered into one record for each place.

/** Below this many cases, a difference in CRPS or coverage is mostly chance. */
export const FEW_CASES = 30;

/** Takes the rows of one lead. `rival` is the expert that is hardest to beat, and `gain` the blend's skill over it. */
export function byPlace(rows) {
  const places = new Map();
  for (const row of rows) {
    if (!places.has(row.place_id)) places.set(row.place_id, { id: row.place_id, name: row.place, experts: [] });
    if (row.kind === "blend") places.get(row.place_id).blend = row;
    else places.get(row.place_id).experts.push(row);
  }
  return [...places.values()].filter(({ blend }) => blend).map((place) => {
    const [rival] = place.experts.filter(({ crps }) => crps > 0).sort((one, other) => gainOver(one) - gainOver(other));
    return { ...place, rival, gain: rival && gainOver(rival) };
  });
}

/** On the cases that both have, since an expert may have missed the hard days. */
const gainOver = (expert) => 1 - expert.blend_crps / expert.crps;
