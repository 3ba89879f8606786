// Numbers as a forecast for everyone gives them: no finer than they can be known.

import { compassPoint } from "../compass.js";
import { fixed, NOTHING } from "../units.js";

/** People say these in whole numbers, unless the variable is so fine that it has several decimals. */
const WHOLE = ["degC", "degF", "km/h", "mph", "hPa"];

export function rounded(value, units) {
  return WHOLE.includes(units.name) && units.digits <= 1 ? fixed(value, 0) : units.value(value);
}

export function amount(likely, units) {
  if (!likely) return NOTHING;
  return units.isDirection ? compassPoint(likely.value) : units.labelled(rounded(likely.value, units));
}

/** A temperature in short, such as "21°". */
export function degrees(likely, units) {
  return likely && units.label.startsWith("°") ? `${rounded(likely.value, units)}°` : amount(likely, units);
}

/** The 80% range, or nothing where its ends are written alike. */
export function range(likely, units) {
  if (!likely) return "";
  const [low, high] = [likely.low, likely.high].map((value) =>
    units.isDirection ? compassPoint(value) : rounded(value, units),
  );
  return low === high ? "" : `${low} to ${high}`;
}
