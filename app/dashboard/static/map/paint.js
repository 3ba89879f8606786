// The picture: sea, land, the field, the coast, the cities and the chosen place.

const CITY = { ink: "#141a28", halo: "rgb(255 255 255 / 0.85)" };

export function paintMap(canvas, { camera, surface, coast, cities, marker }) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  if (!width) return;
  Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
  camera.resize(width, height);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.lineJoin = "round";
  const style = getComputedStyle(canvas);
  const theme = Object.fromEntries(["land", "coast"].map((name) => [name, style.getPropertyValue(`--${name}`)]));
  const land = coast && paintLand(context, coast, camera, theme);
  surface?.paint(context, { theme, land });
  context.font = `600 11.5px ${style.fontFamily}`;
  paintCities(context, cities, camera);
  if (marker) paintMarker(context, camera.x(marker.lon), camera.y(marker.lat));
}

/** The rings are closed just outside their box, along a line that is no coast. */
function paintLand(context, { path, bbox: [west, south, east, north] }, camera, theme) {
  const land = new Path2D();
  land.addPath(path, new DOMMatrix([camera.scale * camera.squeeze, 0, 0, -camera.scale, camera.x(0), camera.y(0)]));
  context.save();
  context.rect(camera.x(west), camera.y(north), camera.x(east) - camera.x(west), camera.y(south) - camera.y(north));
  context.clip();
  Object.assign(context, { fillStyle: theme.land, strokeStyle: theme.coast, lineWidth: 0.6 });
  context.fill(land, "evenodd");
  context.stroke(land);
  context.restore();
  return land;
}

/** In degrees. */
export function landPath(rings) {
  const path = new Path2D();
  for (const ring of rings)
    ring.forEach(([lon, lat], index) => (index ? path.lineTo(lon, lat) : path.moveTo(lon, lat)));
  return path;
}

/** A name goes to the right of its dot, or to the left, or is left out where it would cover another. */
function paintCities(context, cities, camera) {
  const spots = cities.map(({ name, kind, lon, lat }) => ({ name, kind, x: camera.x(lon), y: camera.y(lat) }));
  const taken = spots.map(({ x, y }) => ({ left: x - 7, right: x + 7, y }));
  const isFree = ({ left, right, y }) =>
    left > 0 &&
    right < camera.width &&
    !taken.some((box) => left < box.right && right > box.left && Math.abs(y - box.y) < 13);
  Object.assign(context, { fillStyle: CITY.ink, strokeStyle: CITY.halo, lineWidth: 3, textBaseline: "middle" });
  for (const { name, kind, x, y } of spots) {
    context.beginPath();
    // A station has its dot in the field.
    if (kind === "city") context.arc(x, y, 2.2, 0, 2 * Math.PI);
    context.stroke();
    context.fill();
    const { width } = context.measureText(name);
    const box = [x + 12, x - 12 - width].map((left) => ({ left, right: left + width, y })).find(isFree);
    if (!box) continue;
    taken.push(box);
    context.strokeText(name, box.left, y);
    context.fillText(name, box.left, y);
  }
}

function paintMarker(context, x, y) {
  context.beginPath();
  context.arc(x, y, 7, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [
    ["#fff", 5],
    [CITY.ink, 2.2],
  ]) {
    Object.assign(context, { strokeStyle, lineWidth });
    context.stroke();
  }
}
