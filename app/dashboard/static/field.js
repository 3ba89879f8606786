// A field of the whole product, thinned to what a screen can show.

import { askAbout } from "./api.js";
import { closest } from "./charts/scales.js";
import { wrapLongitude } from "./units.js";

const MOST_CELLS = 100_000;

export const strideOf = ({ domain: { shape } }) =>
  Math.ceil((shape.reduce((cells, size) => cells * size) / MOST_CELLS) ** (1 / shape.length));

export const askField = (view, subject) =>
  askAbout(view, "field", { init: view.init, lead: view.lead, stride: strideOf(view.product), ...subject });

/** The point with a value that lies nearest the middle of all such points, if there is any. */
export function middleOf({ layout, ids, latitude, longitude, values }) {
  const spots =
    layout === "grid"
      ? latitude.flatMap((lat, row) => longitude.map((lon, column) => ({ lat, lon, value: values[row][column] })))
      : ids.map((place, at) => ({ place, lat: latitude[at], lon: longitude[at], value: values[at] }));
  const known = spots.filter(({ value }) => value !== null);
  const median = (name) => Float64Array.from(known, (spot) => spot[name]).sort()[known.length >> 1];
  const [north, east] = [median("lat"), median("lon")];
  const middle = known[closest(known, ({ lat, lon }) => Math.hypot(lat - north, lon - east))];
  if (!middle) return null;
  return layout === "grid"
    ? { lat: middle.lat, lon: Number(wrapLongitude(middle.lon).toFixed(4)) }
    : { place: middle.place };
}
