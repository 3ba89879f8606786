// The canvas: what is on it, and what the viewer can do with it.

import { choosePoint } from "../address.js";
import { parse, request } from "../api.js";
import { hideTooltip, showTooltip } from "../charts/tooltip.js";
import { byId, fill } from "../dom.js";
import { FEW_PLACES } from "../view.js";
import { Camera } from "./camera.js";
import { watchGestures } from "./gestures.js";
import { GridSurface } from "./grid.js";
import { landPath, paintMap } from "./paint.js";
import { StationSurface } from "./stations.js";

const CITY_PIXELS = 8;
const canvas = byId("map").querySelector("canvas");
let scene = null;
let frame = null;

/** `word` puts a value of the field into words. */
export function showField({ product, places }, field, scale, word) {
  if (scene?.name !== product.name) scene = { name: product.name, camera: new Camera(product.domain.bbox) };
  const Surface = field.layout === "grid" ? GridSurface : StationSurface;
  const cities = places
    .filter(({ kind }) => kind === "city" || places.length <= FEW_PLACES)
    .map((city) => ({ ...city, ...spot(city) }));
  Object.assign(scene, { surface: new Surface(field, scale, scene.camera), cities, word });
  scene.coasting ??= addCoast(scene);
  repaint();
}

/** So that the field of another lead or layer is not taken for the one that failed. */
export function clearField() {
  if (scene) scene.surface = null;
  repaint();
}

/** Takes the API's location, or null. A city is marked at its dot, and not at its cell. */
export function showMarker(location) {
  const marker = location && (scene.cities.find(({ id }) => id === location.id) ?? spot(location));
  const hasMoved = marker && (marker.lat !== scene.marker?.lat || marker.lon !== scene.marker?.lon);
  scene.marker = marker;
  if (hasMoved && !scene.camera.shows(marker)) scene.camera.lookAt(marker);
}

const spot = ({ latitude, longitude }) => ({ lat: latitude, lon: scene.camera.unwrap(longitude) });

/** The field does not wait for the coast, which a server takes seconds to trace the first time. */
async function addCoast(target) {
  try {
    const { rings, bbox, credit } = await request("coastlines", { product: target.name }).then(parse);
    target.coast = { path: landPath(rings), bbox };
    fill(byId("credit"), credit);
    repaint();
  } catch {
    // The map is of use without it, and the next field asks again.
    target.coasting = null;
  }
}

function repaint() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    if (!scene) return;
    paintMap(canvas, scene);
    canvas.classList.toggle("zoomed", scene.camera.zoom > 1);
    byId("zoom-in").setAttribute("aria-disabled", !scene.camera.canZoomIn);
    byId("zoom-out").setAttribute("aria-disabled", scene.camera.zoom === 1);
  });
}

/** A click beside a city's dot means the city. */
function under({ offsetX: x, offsetY: y }) {
  if (!scene?.surface) return null;
  const { camera, cities, surface } = scene;
  const city = camera.nearest(cities, x, y, CITY_PIXELS);
  if (!city) return surface.at(x, y);
  return {
    value: surface.at(camera.x(city.lon), camera.y(city.lat))?.value,
    name: city.name,
    point: { place: city.id },
  };
}

/** With no pixel named, it closes in on the chosen place. */
function zoom(factor, ...pixel) {
  if (!scene) return;
  scene.camera.zoomBy(factor, ...pixel);
  if (!pixel.length && factor > 1 && scene.marker) scene.camera.lookAt(scene.marker);
  repaint();
}

watchGestures(canvas, {
  zoom,
  leave: hideTooltip,
  pick(event) {
    const target = under(event);
    if (target) choosePoint(target.point);
  },
  hover(event) {
    const target = under(event);
    canvas.classList.toggle("pointing", Boolean(target));
    if (target) showTooltip(event, target.name, [["", target.value == null ? "No value" : scene.word(target.value)]]);
    else hideTooltip();
  },
  pan(dx, dy) {
    scene?.camera.pan(dx, dy);
    hideTooltip();
    repaint();
  },
  step(east, north) {
    const target = scene?.surface?.beside(scene.marker ?? scene.camera.centre, east, north);
    if (!target) return;
    showMarker({ latitude: target.lat, longitude: target.lon });
    choosePoint(target.point, { fleeting: true });
  },
});
byId("zoom-in").addEventListener("click", () => zoom(2));
byId("zoom-out").addEventListener("click", () => zoom(0.5));
addEventListener("themechange", repaint);
new ResizeObserver(repaint).observe(canvas);
