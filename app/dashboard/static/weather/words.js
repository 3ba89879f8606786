// Numbers as a forecast for everyone gives them: no finer than they can be known.

import { compassPoint } from "../compass.js";
import { fixed, NOTHING } from "../units.js";

const WHOLE = ["degC", "degF", "km/h", "mph", "hPa"];

export const rounded = (value, units) => (WHOLE.includes(units.name) ? fixed(value, 0) : units.value(value));

export const degrees = (likely) => (likely ? `${fixed(likely.value, 0)}°` : NOTHING);

export function amount(likely, units) {
  if (!likely) return NOTHING;
  return units.name === "degree" ? compassPoint(likely.value) : units.labelled(rounded(likely.value, units));
}

/** The 80% range, or nothing where its ends are written alike. */
export function range(likely, units) {
  if (!likely) return "";
  const [low, high] = [likely.low, likely.high].map((value) =>
    units.name === "degree" ? compassPoint(value) : rounded(value, units),
  );
  return low === high ? "" : `${low} to ${high}`;
}
