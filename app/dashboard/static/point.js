// The forecast at the chosen point, which several panels share.

import { ask } from "./api.js";
import { niceStep, roundTo } from "./charts/scales.js";
import { position } from "./units.js";

/** Every 2.5%, and closer in the tails, where the chance of an extreme is read. */
export const LEVELS = [
  ...[0.001, 0.005, 0.01],
  ...Array.from({ length: 39 }, (_, index) => (index + 1) / 40),
  ...[0.99, 0.995, 0.999],
];

export const askAtPoint = (view, route, parameters) =>
  ask(view.product, route, { ...view.point, units: view.units.name, ...parameters });

export const askForecast = (view, init = view.init) =>
  askAtPoint(view, "forecast", { init, quantiles: LEVELS, include: "experts,observations" });

export const stepAt = (forecast, lead) => forecast.steps.find((step) => step.lead_hours === lead) ?? forecast.steps[0];

export const placeName = ({ name, latitude, longitude }) => name ?? position(latitude, longitude);

/** The viewer's, or else a round number that the forecast may well pass. */
export async function findThreshold(view) {
  if (view.threshold != null) return view.threshold;
  const { quantiles } = stepAt(await askForecast(view), view.lead);
  if (quantiles[0.5] == null) return 0;
  const step = Math.max(niceStep((quantiles[0.99] - quantiles[0.01]) / 10), 10 ** -view.units.digits);
  const mayBeDry = quantiles[0.01] === 0;
  return roundTo(mayBeDry ? Math.max(quantiles[0.7], step) : quantiles[0.7], step);
}

/** In words, such as "Air temperature" or "Precipitation, 24h total". */
export function variableName({ standard_name: name, statistic, period }) {
  const words = name.includes("precipitation") ? "precipitation" : name.replaceAll("_", " ");
  const span = [
    period?.replace(/^1d$/, "24h").replace(/(\d)([a-z])/g, "$1\u00a0$2"),
    statistic === "sum" ? "total" : statistic,
  ];
  return words[0].toUpperCase() + words.slice(1) + (statistic === "point" ? "" : `, ${span.join(" ").trim()}`);
}
