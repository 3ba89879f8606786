// What the map can show: how each layer is asked for, classed, coloured and worded.

import { along, colourOf, COMPASS, RAMPS } from "../charts/colours.js";
import { niceStep, roundNumbers, roundTo } from "../charts/scales.js";
import { POINTS, sectorOf } from "../compass.js";
import { eventOf } from "../point.js";
import { chance, percent, plain } from "../units.js";
import { isDirection } from "../variables.js";

const MOST_CLASSES = 24;

/** `scale` gives the `colours` of the classes, and either the `breaks` between them or their `names`. */
export const LAYERS = {
  median: {
    label: "Median",
    query: () => ({ kind: "quantile" }),
    title: ({ view }) => withUnits("Median of the blend", view),
    scale: ({ field, view }) =>
      isDirection(view.variable)
        ? { names: POINTS.filter((_, at) => at % 2 === 0), colours: COMPASS, classify: (value) => sectorOf(value, 8) }
        : fitted(field, view.variable.offered_units.includes("K") ? RAMPS.warmth : RAMPS.amount, view),
    word: (value, { view }) => view.units.amount(value),
  },
  spread: {
    label: "Spread",
    query: () => ({ kind: "spread" }),
    title: ({ view }) => withUnits("Width of the 80% range", view),
    scale: ({ field, view }) => fitted(field, RAMPS.spread, view),
    word: (value, { view: { units } }) => units.labelled(units.number(value)),
  },
  chance: {
    label: "Chance",
    query: (threshold, view) => eventOf(threshold, view).query,
    title: ({ threshold, view }) => `${eventOf(threshold, view).lead} ${eventOf(threshold, view).amount}`,
    scale: () => classed(roundNumbers(0.1, 0.9, 8), RAMPS.chance, percent),
    word: chance,
  },
  leader: {
    label: "Leader",
    query: () => ({ kind: "leader" }),
    title: () => "The component with the most weight",
    scale: ({ field: { categories = [] }, view }) => ({
      names: categories,
      colours: categories.map((name) => colourOf(name, view.product, categories)),
    }),
    word: (value, { field }) => field.categories[value],
  },
  skill: {
    label: "Skill",
    query: () => ({ kind: "skill" }),
    title: () => "CRPS skill over the best raw expert",
    scale: () => classed(roundNumbers(-0.6, 0.6, 12), RAMPS.skill, percent),
    word: (value) => `${percent(Math.abs(value))} ${value < 0 ? "more" : "less"} error`,
    spansHistory: true,
  },
};

export function classOf({ breaks, names, classify }, value) {
  if (names) return classify ? classify(value) : value;
  let index = 0;
  while (value >= breaks[index]) index++;
  return index;
}

const withUnits = (text, { units }) => (units.label ? `${text}, in ${units.label}` : text);

function classed(breaks, ramp, label = plain) {
  return { breaks, label, colours: [...breaks, null].map((_, index) => along(ramp, index / breaks.length)) };
}

/** The end classes are open, so that a few mountain tops do not take the colours from everywhere else. */
function fitted(field, ramp, { units }) {
  const known = Float64Array.from(field.values.flat().filter(Number.isFinite)).sort();
  const [low, high] = [0.02, 0.99].map((share) => known[Math.round(share * (known.length - 1))] ?? 0);
  const step = Math.max(niceStep((high - low) / MOST_CLASSES), 10 ** -units.digits);
  const first = Math.floor(low / step) + 1;
  const length = Math.max(Math.ceil(high / step) - first, 1);
  return classed(
    Array.from({ length }, (_, index) => roundTo((first + index) * step, step)),
    ramp,
  );
}
