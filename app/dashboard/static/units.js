// How numbers are written. The API converts the forecasts; the page converts only the viewer's threshold.

import { bearing, compassPoint } from "./compass.js";

/** A value in the unit is `value * scale + offset` in the base unit of its kind. */
const UNITS = {
  K: { scale: 1 },
  degC: { label: "°C", scale: 1, offset: 273.15 },
  degF: { label: "°F", scale: 5 / 9, offset: (459.67 * 5) / 9 },
  mm: { scale: 1 },
  cm: { scale: 10, digits: 2 },
  m: { scale: 1000, digits: 4, rare: true },
  in: { scale: 25.4, digits: 2 },
  "mm/day": { scale: 1 },
  "mm/h": { scale: 24, digits: 2 },
  "in/h": { scale: 24 * 25.4, digits: 3 },
  "mm/s": { scale: 86400, digits: 6, rare: true },
  "m/s": { scale: 1 },
  "km/h": { scale: 1 / 3.6 },
  kt: { scale: 1852 / 3600 },
  mph: { scale: 0.44704 },
  Pa: { scale: 1, digits: 0 },
  hPa: { scale: 100 },
  kPa: { scale: 1000, digits: 2, rare: true },
  inHg: { scale: 3386.389, digits: 2 },
  mmHg: { scale: 133.322387, rare: true },
  "%": { scale: 1, digits: 0 },
  1: { label: "", scale: 100, digits: 2, rare: true },
  okta: { scale: 12.5, rare: true },
  tenths: { scale: 10, rare: true },
  degree: { label: "°", scale: 1, digits: 0 },
};
const SYSTEMS = { metric: ["degC", "mm", "mm/day", "km/h", "hPa", "%"], us: ["degF", "in", "in/h", "mph", "inHg"] };

export const NOTHING = "–";

export class Units {
  constructor(name) {
    const unknown = { label: name, scale: 1, offset: 0, digits: name in UNITS ? 1 : 2 };
    Object.assign(this, { name }, unknown, UNITS[name]);
  }

  number(value, extraDigits = 0) {
    return fixed(value, this.digits + extraDigits);
  }

  amount(value, extraDigits = 0) {
    if (value == null) return NOTHING;
    if (this.name === "degree") return `${this.value(value)}°\u00a0${compassPoint(value)}`;
    return this.labelled(this.number(value, extraDigits));
  }

  /** Unlike a width or a score, a direction ends below 360. */
  value(value) {
    return this.number(this.name === "degree" && value != null ? bearing(Math.round(value)) : value);
  }

  range(low, high) {
    return `${this.value(low)} to ${this.labelled(this.value(high))}`;
  }

  labelled(text) {
    return `${text}${["°", "%"].includes(this.label) ? "" : "\u00a0"}${this.label}`.trim();
  }

  convert(value, target) {
    return Number(((value * this.scale + this.offset - target.offset) / target.scale).toFixed(target.digits + 1));
  }
}

export const offeredUnits = (variable, current) =>
  variable.offered_units.filter((name) => name === current || !UNITS[name]?.rare).map((name) => new Units(name));

export const localSystem = () => (navigator.language.endsWith("-US") ? "us" : "metric");

/** The system with this name, or that has this unit, or null. */
export const systemOf = (name) =>
  Object.keys(SYSTEMS).find((system) => system === name || (name !== "%" && SYSTEMS[system].includes(name))) ?? null;

export const unitsIn = (system, variable) =>
  [...SYSTEMS[system], ...SYSTEMS.metric].find((name) => variable.offered_units.includes(name)) ?? variable.units;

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
