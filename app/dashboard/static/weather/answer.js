// The weather at the chosen point, which the cards of the first page share.

import { ask } from "../api.js";
import { Clock, HOUR, isZone } from "../clock.js";
import { askAtPoint } from "../point.js";
import { Units } from "../units.js";
import { issuedVariables } from "../variables.js";
import { hasMap } from "../view.js";

/** The answer's "now" moves on with this. */
export const quarterHour = () => Math.floor(Date.now() / (HOUR / 4));

/** The API's answer, with a `clock` of its zone, `Units` for each variable, and each step's `time`. */
export async function askWeather({ product, point, system, zone, clock }) {
  const current = { ...product, generation: `${product.generation} ${quarterHour()}` };
  const answer = await ask(current, "weather", { ...point, units: system, timezone: zone });
  const hourly = answer.hourly.map((step) => ({ ...step, time: Date.parse(step.valid_time) }));
  return {
    ...answer,
    hourly,
    /** The shortest time between two steps. */
    gap: HOUR * Math.min(...product.leads.slice(1).map((lead, index) => lead - product.leads[index])),
    clock: isZone(answer.timezone) ? new Clock(answer.timezone) : clock,
    units: Object.fromEntries(Object.entries(answer.units).map(([name, unit]) => [name, new Units(unit)])),
  };
}

/** The variables that have learned nothing at this point. Of several places, some may observe less than others. */
export async function askUncalibrated(view) {
  const hasLearned = (variable) => {
    if (!variable.calibrated || !hasMap(view.product)) return variable.calibrated;
    const asked = { variable: variable.name, units: null, lead: view.run.leads[0], quantiles: 0.5 };
    // A variable may lack that lead. The product's word then stands.
    return askAtPoint(view, "forecast", asked).then(
      ({ steps: [step] }) => step.trained || step.mean == null,
      () => true,
    );
  };
  const variables = issuedVariables(view.product);
  const learned = await Promise.all(variables.map(hasLearned));
  return variables.filter((_, index) => !learned[index]);
}
