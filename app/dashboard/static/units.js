// How numbers are written. The API converts the forecasts; the page converts only the viewer's threshold.

import { bearing, compassPoint } from "./compass.js";
import { isDirection } from "./variables.js";

const LABELS = new Map([
  ["degC", "°C"],
  ["degF", "°F"],
  ["degree", "°"],
  ["1", ""],
  ["W m-2", "W/m²"],
]);
export const SYSTEMS = ["metric", "us"];
/** The last digit is at most this share of the likely error. An error of 1 °C gives tenths, and one of 8% none. */
const LAST_DIGIT_SHARE = 1 / 5;
const DIGITS_WITHOUT_A_SIZE = 2;
/** A unit is offered if it is less than this many times larger or smaller than those that the variable is shown in. */
const MENU_REACH = 5;

export const NOTHING = "–";

/** One of the units of a variable of /v1/products. */
export class Units {
  #variable;
  #likelyError;

  /** `likelyError` is in the variable's own unit, and decides the number of digits. */
  constructor(variable, name, likelyError = variable.likely_error) {
    this.#variable = variable;
    this.#likelyError = likelyError;
    this.name = name;
    this.label = LABELS.get(name) ?? name;
    this.isDirection = isDirection(variable);
    this.digits = digitsOf(variable, name, likelyError);
    /** The lowest and the highest value that the variable can take. */
    this.limits = [variable.minimum ?? -Infinity, variable.maximum ?? Infinity].map((bound) =>
      Number(this.#fromOwn(bound).toPrecision(10)),
    );
  }

  /** Another unit of the same variable. */
  sibling(name) {
    return new Units(this.#variable, name, this.#likelyError);
  }

  /** Where no likely error is declared, a forecast's 80% ranges in this unit tell it. Each has a `low` and a `high`. */
  sizedBy(ranges) {
    if (this.#likelyError != null || !ranges.length) return this;
    const meanWidth = ranges.reduce((sum, { low, high }) => sum + high - low, 0) / ranges.length;
    const largest = Math.max(...ranges.map(({ high }) => Math.abs(high)));
    // An 80% range is about three errors wide. A forecast with no range is taken to be within a few percent.
    const error = meanWidth / 3 || largest / 30;
    return new Units(this.#variable, this.name, error / this.#variable.conversions[this.name].scale);
  }

  number(value, extraDigits = 0) {
    return fixed(value, this.digits + extraDigits);
  }

  amount(value, extraDigits = 0) {
    if (value == null) return NOTHING;
    if (this.isDirection) return `${this.value(value)}°\u00a0${compassPoint(value)}`;
    return this.labelled(this.number(value, extraDigits));
  }

  /** Unlike a width or a score, a direction ends below 360. */
  value(value) {
    return this.number(this.isDirection && value != null ? bearing(Math.round(value)) : value);
  }

  range(low, high) {
    return `${this.value(low)} to ${this.labelled(this.value(high))}`;
  }

  labelled(text) {
    return `${text}${["°", "%"].includes(this.label) ? "" : "\u00a0"}${this.label}`.trim();
  }

  /** The same value in a `sibling`, with one digit more than that is written with. */
  convert(value, target) {
    const { scale, offset } = this.#variable.conversions[this.name];
    return Number(target.#fromOwn((value - offset) / scale).toFixed(target.digits + 1));
  }

  #fromOwn(value) {
    const { scale, offset } = this.#variable.conversions[this.name];
    return value * scale + offset;
  }
}

/** The digits are settled in the metric unit. Another gets one more for each power of ten that it is larger. */
function digitsOf({ conversions, shown_in: shownIn }, name, likelyError) {
  const metricScale = conversions[shownIn.metric].scale;
  const lastDigit = LAST_DIGIT_SHARE * likelyError * metricScale;
  const metricDigits = lastDigit > 0 ? Math.ceil(-powerOfTen(lastDigit)) : DIGITS_WITHOUT_A_SIZE;
  return Math.max(metricDigits + Math.trunc(powerOfTen(metricScale / conversions[name].scale)), 0);
}

/** The logarithm, without the dust that would put 100 just under 2. */
const powerOfTen = (value) => Number(Math.log10(value).toFixed(6));

/** The names of the units that suit a variable's size. Rain converts to miles, and nobody wants it so. */
export function suitedUnits({ offered_units: offered, units: own, conversions, shown_in: shownIn }) {
  const shownScales = SYSTEMS.map((system) => conversions[shownIn[system]].scale);
  const least = Math.min(...shownScales) / MENU_REACH;
  const most = Math.max(...shownScales) * MENU_REACH;
  return offered.filter((name) => name === own || (least < conversions[name].scale && conversions[name].scale < most));
}

export const localSystem = () => (navigator.language.endsWith("-US") ? "us" : "metric");

/** The system that has this name, or that alone shows a variable of the product in this unit, or else null. */
export function systemOf(name, { variables }) {
  if (SYSTEMS.includes(name)) return name;
  const users = SYSTEMS.filter((system) => variables.some((variable) => variable.shown_in[system] === name));
  return users.length === 1 ? users[0] : null;
}

export function fixed(value, digits) {
  if (value == null) return NOTHING;
  return value
    .toFixed(digits)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
}

export const plain = (value) => String(Number(value.toPrecision(10))).replace("-", "−");

/** Beside a model that was nearly perfect, as in a dry spell, a ratio has no useful size. */
export const percent = (share) =>
  share == null ? NOTHING : share >= 10 ? ">999%" : share <= -10 ? "<−999%" : `${fixed(100 * share, 0)}%`;

/** A forecast is never certain, so its chances are not rounded to 0% or 100%. */
export const chance = (share) =>
  share == null ? NOTHING : share < 0.005 ? "<1%" : share >= 0.995 ? ">99%" : percent(share);

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export function position(latitude, longitude) {
  const east = wrapLongitude(longitude);
  const degrees = (value, sides) => `${Math.abs(value).toFixed(2)}°\u00a0${sides[Number(value < 0)]}`;
  return `${degrees(latitude, "NS")}, ${degrees(east, "EW")}`;
}

export const wrapLongitude = (longitude) => longitude - 360 * Math.floor((longitude + 180) / 360);
