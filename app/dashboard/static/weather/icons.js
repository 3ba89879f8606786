// Pictures of the WMO weather codes, on a square of 32.

import { svg } from "../dom.js";

const CLOUD = "M9.5 24a5.5 5.5 0 0 1-.7-10.96A7.6 7.6 0 0 1 23.4 14.1 5 5 0 0 1 23 24z";
const RAYS =
  "M16 3.5v2.5M16 26v2.5M3.5 16H6M26 16h2.5M7.2 7.2 8.9 8.9M23.1 23.1l1.7 1.7M7.2 24.8l1.7-1.7M23.1 8.9l1.7-1.7";
const MOON = "M14 6.2a10 10 0 1 0 11.8 11.8A8.4 8.4 0 0 1 14 6.2z";
const FALLING = { 1: [16], 3: [13, 20], 5: [10.5, 16.5, 22.5] };

const path = (kind, d, transform) => svg("path", { class: kind, d, transform });
const cloud = (transform) => path("cloud", CLOUD, transform);
const raised = () => cloud("translate(0 -3.5)");

const light = (isDay, transform) =>
  svg(
    "g",
    { transform },
    isDay ? [svg("circle", { class: "sun", cx: 16, cy: 16, r: 6.5 }), path("rays", RAYS)] : path("moon", MOON),
  );

function parts(code, isDay) {
  if (code === 0) return light(isDay);
  if (code === 1) return [light(isDay, "translate(0 .5) scale(.9)"), cloud("translate(12 12) scale(.64)")];
  if (code === 2) return [light(isDay, "translate(-1 0) scale(.74)"), cloud("translate(3.5 4.5) scale(.95)")];
  if (code === 3) return [path("cloud far", CLOUD, "translate(9 0) scale(.76)"), cloud("translate(-1 2)")];
  if (code === 45) return [raised(), path("fog", "M7 24.5h18M10 28.5h13")];
  const [kind, mark] = code >= 70 ? ["snow", "v.1"] : ["rain", "l-1.5 4"];
  return [raised(), (FALLING[code % 10] ?? FALLING[3]).map((x) => path(kind, `M${x} ${code >= 70 ? 26 : 24}${mark}`))];
}

/** Nothing where the product cannot tell the sky. */
export function skyIcon({ weather_code: code, is_day: isDay = true }, attributes = {}) {
  if (code == null) return null;
  return svg("svg", { class: "sky", viewBox: "0 0 32 32", "aria-hidden": "true", ...attributes }, parts(code, isDay));
}

/** It flies with the wind, and is centred on the origin. */
export const arrow = (from) => path("arrow", "M0-7V7M-3.5 3.5 0 7l3.5-3.5", `rotate(${from})`);

export const windIcon = (direction) =>
  direction && svg("svg", { class: "vane", viewBox: "-9 -9 18 18", "aria-hidden": "true" }, arrow(direction.value));
