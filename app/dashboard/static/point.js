// The forecast at the chosen point, which several panels share.

import { askAbout } from "./api.js";
import { niceStep, roundTo } from "./charts/scales.js";
import { bearing, SECTOR_REACH, sectorAround } from "./compass.js";
import { plain, position } from "./units.js";
import { isDirection } from "./variables.js";

/** Every 2.5%, and closer in the tails, where the chance of an extreme is read. */
export const LEVELS = [
  ...[0.001, 0.005, 0.01],
  ...Array.from({ length: 39 }, (_, index) => (index + 1) / 40),
  ...[0.99, 0.995, 0.999],
];
export const FAN_LEVELS = [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99];

export const askAtPoint = (view, route, parameters) => askAbout(view, route, { ...view.point, ...parameters });

export const askForecast = (view, init = view.init) =>
  askAtPoint(view, "forecast", { init, quantiles: FAN_LEVELS, include: "experts,observations" });

/** All the `LEVELS`, at the view's lead alone. */
export const askQuantiles = async (view) =>
  (await askAtPoint(view, "forecast", { init: view.init, lead: view.lead, quantiles: LEVELS })).steps[0].quantiles;

export const stepAt = (forecast, lead) => forecast.steps.find((step) => step.lead_hours === lead) ?? forecast.steps[0];

export const placeName = ({ name, latitude, longitude }) => name ?? position(latitude, longitude);

/** The viewer's, or else a round number that the forecast may well pass. */
export async function findThreshold(view) {
  if (view.threshold != null) return view.threshold;
  const quantiles = await askQuantiles(view);
  if (quantiles[0.5] == null) return 0;
  if (isDirection(view.variable)) return bearing(roundTo(quantiles[0.5], 45));
  const step = Math.max(niceStep((quantiles[0.99] - quantiles[0.01]) / 10), 10 ** -view.units.digits);
  const mayBeDry = quantiles[0.01] === 0;
  const [, most] = view.units.limits;
  return roundTo(Math.min(mayBeDry ? Math.max(quantiles[0.7], step) : quantiles[0.7], most - step), step);
}

/** How the API is asked for the chance that goes with a threshold, and what that chance is of. */
export function eventOf(threshold, { variable, units }) {
  const amount = units.labelled(plain(threshold));
  if (!isDirection(variable)) return { query: { threshold }, lead: "Chance of more than", amount };
  return { query: { between: sectorAround(threshold) }, lead: `Chance within ${SECTOR_REACH}° of`, amount };
}
