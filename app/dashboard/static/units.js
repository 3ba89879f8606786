// How numbers are written. The API converts the forecasts; the page converts only the viewer's threshold.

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
  "mm/s": { scale: 86400, digits: 6, rare: true },
  "m/s": { scale: 1 },
  "km/h": { scale: 1 / 3.6 },
  kt: { scale: 1852 / 3600 },
  mph: { scale: 0.44704 },
  Pa: { scale: 1, digits: 0 },
  hPa: { scale: 100 },
};
const METRIC = ["degC", "mm", "mm/day", "hPa"];
const CUSTOMARY = ["degF", "in", "mph"];

export const NOTHING = "–";

export class Units {
  constructor(name) {
    const unknown = { label: name === "1" ? "" : name, scale: 1, offset: 0, digits: name in UNITS ? 1 : 2 };
    Object.assign(this, { name }, unknown, UNITS[name]);
  }

  number(value, extraDigits = 0) {
    return fixed(value, this.digits + extraDigits);
  }

  amount(value, extraDigits = 0) {
    return value == null ? NOTHING : this.labelled(this.number(value, extraDigits));
  }

  range(low, high) {
    return `${this.number(low)} to ${this.amount(high)}`;
  }

  labelled(text) {
    return `${text}\u00a0${this.label}`.trim();
  }

  convert(value, target) {
    return Number(((value * this.scale + this.offset - target.offset) / target.scale).toFixed(target.digits + 1));
  }
}

export const offeredUnits = (product, current) =>
  product.units.filter((name) => name === current || !UNITS[name]?.rare).map((name) => new Units(name));

export function localUnits(product) {
  const liked = navigator.language.endsWith("-US") ? [...CUSTOMARY, ...METRIC] : METRIC;
  return liked.find((name) => product.units.includes(name)) ?? product.variable.units;
}

export function fixed(value, digits) {
  if (value == null) return NOTHING;
  return value
    .toFixed(digits)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
}

export const plain = (value) => String(Number(value.toPrecision(10))).replace("-", "−");

export const percent = (share) => (share == null ? NOTHING : `${fixed(100 * share, 0)}%`);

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
