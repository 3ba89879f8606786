// A field on a grid: drawn as filled contours, and read cell by cell.

import { channels } from "../charts/colours.js";
import { clamp } from "../charts/scales.js";
import { position, wrapLongitude } from "../units.js";
import { classOf } from "./layers.js";

const MOST_PIXELS = 1_200_000;
/** A light line under a dark one shows on every colour of a ramp. */
const COAST_STROKES = [
  ["rgb(255 255 255 / 0.45)", 2.4],
  ["rgb(20 26 40 / 0.9)", 1],
];

export class GridSurface {
  constructor({ latitude, longitude, values }, scale, camera) {
    Object.assign(this, { rows: latitude, columns: longitude.map((lon) => camera.unwrap(lon)), values, scale, camera });
  }

  paint(context, { land }) {
    const { width, height } = this.camera;
    const density = Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / (width * height)));
    const image = this.#image(density);
    const layer = Object.assign(document.createElement("canvas"), {
      width: image.width,
      height: image.height,
    }).getContext("2d");
    layer.putImageData(image, 0, 0);
    layer.scale(density, density);
    for (const [strokeStyle, lineWidth] of land ? COAST_STROKES : []) {
      Object.assign(layer, {
        strokeStyle,
        lineWidth,
        lineJoin: "round",
        globalCompositeOperation: "source-atop",
      }).stroke(land);
    }
    context.drawImage(layer.canvas, 0, 0, width, height);
  }

  #image(density) {
    const { camera, scale } = this;
    const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * density));
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    const palette = new Uint32Array(
      Uint8Array.from(scale.colours.flatMap((colour) => [...channels(colour), 255])).buffer,
    );
    const columns = Array.from({ length: width }, (_, x) => locate(this.columns, camera.lon((x + 0.5) / density)));
    for (let y = 0; y < height; y++) {
      const row = locate(this.rows, camera.lat((y + 0.5) / density));
      for (let x = 0; row && x < width; x++) {
        const value = columns[x] && this.#sample(row, columns[x]);
        if (value !== null) pixels[y * width + x] = palette[classOf(scale, value)];
      }
    }
    return image;
  }

  /** Bilinear, with a missing neighbour taken as the nearest cell. Names and directions cannot be averaged. */
  #sample(row, column) {
    const own = this.values[row.nearest][column.nearest];
    if (own === null || this.scale.names) return own;
    const south = this.values[row.low];
    const north = this.values[row.high];
    const below = (south[column.low] ?? own) * (1 - column.share) + (south[column.high] ?? own) * column.share;
    const above = (north[column.low] ?? own) * (1 - column.share) + (north[column.high] ?? own) * column.share;
    return below + (above - below) * row.share;
  }

  /** The cell under a pixel, or null. */
  at(x, y) {
    const [row, column] = [locate(this.rows, this.camera.lat(y)), locate(this.columns, this.camera.lon(x))];
    return row && column && this.#cell(row.nearest, column.nearest);
  }

  /** The next cell in a direction. */
  beside({ lat, lon }, east, north) {
    const move = (axis, value, step) =>
      clamp(locate(axis, clamp(value, axis[0], axis.at(-1))).nearest + step, 0, axis.length - 1);
    return this.#cell(move(this.rows, lat, north), move(this.columns, lon, east));
  }

  #cell(row, column) {
    const [lat, lon] = [this.rows[row], this.columns[column]];
    const point = { lat, lon: Number(wrapLongitude(lon).toFixed(4)) };
    return { lat, lon, point, name: position(lat, lon), value: this.values[row][column] };
  }
}

/** Where a value lies on a rising axis of cell centres, or null beyond its outer cells. */
function locate(axis, value) {
  const last = axis.length - 1;
  const half = last ? (axis[last] - axis[0]) / last / 2 : 0.125;
  if (value < axis[0] - half || value > axis[last] + half) return null;
  const low = Math.max(
    axis.findLastIndex((centre) => centre <= value),
    0,
  );
  const high = Math.min(low + 1, last);
  const share = high > low ? clamp((value - axis[low]) / (axis[high] - axis[low]), 0, 1) : 0;
  return { low, high, share, nearest: share < 0.5 ? low : high };
}
