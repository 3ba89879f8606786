// A field at stations: one dot each.

import { clamp, closest } from "../charts/scales.js";
import { classOf } from "./layers.js";

const REACH_PIXELS = 24;

export class StationSurface {
  constructor({ ids, names, latitude, longitude, values }, scale, camera) {
    const station = (id, at) => ({
      point: { place: id },
      name: names[at],
      lat: latitude[at],
      lon: camera.unwrap(longitude[at]),
      value: values[at],
    });
    Object.assign(this, { stations: ids.map(station), scale, camera });
  }

  /** A station without a value is a small ring, beneath the others. */
  paint(context, { theme }) {
    const { camera, scale, stations } = this;
    const radius = clamp(0.19 * Math.sqrt((camera.width * camera.height * camera.zoom) / stations.length), 2, 8);
    const dot = ({ lon, lat, value }) => {
      context.beginPath();
      context.arc(camera.x(lon), camera.y(lat), value === null ? radius / 2 : radius, 0, 2 * Math.PI);
      context.fillStyle = value === null ? theme.land : scale.colours[classOf(scale, value)];
      context.fill();
      context.stroke();
    };
    Object.assign(context, { lineWidth: 0.7, strokeStyle: theme.coast });
    stations.filter(({ value }) => value === null).forEach(dot);
    stations.filter(({ value }) => value !== null).forEach(dot);
  }

  /** The station near a pixel, or null. */
  at(x, y) {
    return this.camera.nearest(this.stations, x, y, REACH_PIXELS);
  }

  /** The next station in a direction, or null. Straying to the side counts double. */
  beside(from, east, north) {
    const detour = ({ lon, lat }) => {
      const [dx, dy] = [(lon - from.lon) * this.camera.squeeze, lat - from.lat];
      const ahead = dx * east + dy * north;
      return ahead > 1e-4 ? ahead + 2 * Math.abs(dx * north - dy * east) : Infinity;
    };
    return this.stations[closest(this.stations, detour)] ?? null;
  }
}
