// The weather at the chosen point, which the cards of the first page share.

import { ask } from "../api.js";
import { Clock, duration, HOUR, isZone } from "../clock.js";
import { askAtPoint } from "../point.js";
import { Units } from "../units.js";
import { issuedVariables } from "../variables.js";
import { hasMap } from "../view.js";

/** The answer's "now" moves on with this. */
export const quarterHour = () => Math.floor(Date.now() / (HOUR / 4));

/**
 * The API's answer, with a `clock` of its zone and a `time` in each step. `series` maps the name of each variable
 * that the run has to its `Series`, in the order of the tabs.
 */
export async function askWeather({ product, point, system, zone, clock }) {
  const current = { ...product, generation: `${product.generation} ${quarterHour()}` };
  const answer = await ask(current, "weather", { ...point, units: system, timezone: zone });
  const isInRun = ({ name }) => Object.hasOwn(answer.units, answer.fields[name]?.hourly);
  const inRun = issuedVariables(product).filter(isInRun);
  const hourly = answer.hourly.map((step) => ({ ...step, time: Date.parse(step.valid_time) }));
  return {
    ...answer,
    hourly,
    /** The shortest time between two steps. */
    gap: HOUR * Math.min(...product.leads.slice(1).map((lead, index) => lead - product.leads[index])),
    clock: isZone(answer.timezone) ? new Clock(answer.timezone) : clock,
    series: new Map(inRun.map((variable) => [variable.name, new Series(variable, answer)])),
  };
}

/** One variable's part of the answer. Each of its entries has a `value`, a `low` and a `high`, or is null. */
class Series {
  #dailyFields;
  #byTime = new Map();

  constructor(variable, { fields, units, hourly }) {
    const { hourly: field, daily } = fields[variable.name];
    this.variable = variable;
    this.field = field;
    this.period = duration(variable.period);
    this.#dailyFields = daily;
    const known = hourly.filter((step) => step[field]);
    this.units = new Units(variable, units[field]).sizedBy(known.map((step) => step[field]));
    for (const step of hourly) this.#byTime.set(step.valid_time, step[field] ?? this.#covering(step, known));
  }

  /** The statistics of a day that the answer has. */
  get statistics() {
    return Object.keys(this.#dailyFields);
  }

  at(step) {
    return this.#byTime.get(step.valid_time);
  }

  on(day, statistic) {
    return day[this.#dailyFields[statistic]] ?? null;
  }

  /** A daily high may have a value at one step a day. It then holds for the other steps of its period too. */
  #covering(step, known) {
    if (!this.period || this.variable.statistic === "sum") return null;
    const ahead = (other) => Date.parse(other.valid_time) - Date.parse(step.valid_time);
    return known.find((other) => ahead(other) > 0 && ahead(other) < this.period)?.[this.field] ?? null;
  }
}

/** The variables that have learned nothing at this point. Of several places, some may observe less than others. */
export async function askUncalibrated(view) {
  const hasLearned = (variable) => {
    if (!variable.calibrated || !hasMap(view.product)) return variable.calibrated;
    // The high of 24 hours has no first hour, so it is asked for at all its leads.
    const [first] = view.run.leads;
    const lead = duration(variable.period) > first * HOUR ? null : first;
    const asked = { variable: variable.name, units: null, lead, quantiles: 0.5 };
    // A variable may still lack that lead. The product's word then stands.
    return askAtPoint(view, "forecast", asked).then(
      ({ steps: [step] }) => step.trained || step.mean == null,
      () => true,
    );
  };
  const variables = issuedVariables(view.product);
  const learned = await Promise.all(variables.map(hasLearned));
  return variables.filter((_, index) => !learned[index]);
}
