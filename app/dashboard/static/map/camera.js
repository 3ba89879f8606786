// From degrees to pixels. The projection is equirectangular, true to shape at the middle of the product.

import { clamp, closest } from "../charts/scales.js";

const LEAST_DEGREES = 6;
const MOST_ZOOM = 16;
const AIR = 1.06;

export class Camera {
  zoom = 1;

  constructor([west, south, east, north]) {
    this.across = east - west + (east < west ? 360 : 0);
    this.up = north - south;
    this.home = { lon: west + this.across / 2, lat: south + this.up / 2 };
    this.centre = this.home;
    this.squeeze = Math.max(Math.cos((this.home.lat * Math.PI) / 180), 0.3);
  }

  resize(width, height) {
    Object.assign(this, { width, height });
  }

  /** Pixels to a degree of latitude. */
  get scale() {
    const up = this.up || this.across ? this.up : LEAST_DEGREES;
    return (this.zoom * Math.min(this.width / (this.across * this.squeeze), this.height / up)) / AIR;
  }

  get canZoomIn() {
    return this.zoom < MOST_ZOOM;
  }

  /** The same longitude, on the product's side of 180°. */
  unwrap(lon) {
    return lon + 360 * Math.round((this.home.lon - lon) / 360);
  }

  x(lon) {
    return this.width / 2 + (lon - this.centre.lon) * this.scale * this.squeeze;
  }

  y(lat) {
    return this.height / 2 - (lat - this.centre.lat) * this.scale;
  }

  lon(x) {
    return this.centre.lon + (x - this.width / 2) / (this.scale * this.squeeze);
  }

  lat(y) {
    return this.centre.lat - (y - this.height / 2) / this.scale;
  }

  /** The product never leaves the frame. */
  lookAt({ lon, lat }) {
    const slack = (1 - 1 / this.zoom) / 2;
    const within = (value, middle, span) => clamp(value, middle - slack * span, middle + slack * span);
    this.centre = { lon: within(lon, this.home.lon, this.across), lat: within(lat, this.home.lat, this.up) };
  }

  pan(dx, dy) {
    this.lookAt({ lon: this.lon(this.width / 2 - dx), lat: this.lat(this.height / 2 - dy) });
  }

  /** What lies under the pixel stays there. */
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const [lon, lat] = [this.lon(x), this.lat(y)];
    this.zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    this.pan(x - this.x(lon), y - this.y(lat));
  }

  /** The spot nearest a pixel, if one is within reach. */
  nearest(spots, x, y, reach) {
    const distance = ({ lon, lat }) => Math.hypot(this.x(lon) - x, this.y(lat) - y);
    const spot = spots[closest(spots, distance)];
    return spot && distance(spot) <= reach ? spot : null;
  }

  shows({ lon, lat }) {
    return this.x(lon) >= 0 && this.x(lon) <= this.width && this.y(lat) >= 0 && this.y(lat) <= this.height;
  }
}
