// The map's card: its layer and its legend.

import { choose } from "../address.js";
import { niceStep } from "../charts/scales.js";
import { byId, html, segments, swatch } from "../dom.js";
import { askField, strideOf } from "../field.js";
import { aside, Panel } from "../panels/panel.js";
import { askForecast, findThreshold } from "../point.js";
import { isAtChosenPoint } from "../view.js";
import { clearField, showField, showMarker } from "./atlas.js";
import { classOf, LAYERS } from "./layers.js";

const LABEL_PIXELS = 40;

export const map = new Panel("map", {
  load,
  draw,
  explain(error) {
    clearField();
    return aside(error.message);
  },
});

async function load(view) {
  const name = Object.hasOwn(LAYERS, view.layer) ? view.layer : "median";
  showLayers(name, view);
  const layer = LAYERS[name];
  const threshold = name === "chance" ? await findThreshold(view) : null;
  const [field, forecast] = await Promise.all([
    askField(view, layer.query(threshold, view)),
    askForecast(view).catch(() => null),
  ]);
  return { layer, field, threshold, view, location: forecast?.location };
}

function showLayers(name, view) {
  segments(
    byId("layers"),
    Object.entries(LAYERS).map(([key, { label }]) => [key, label]),
    name,
    (layer) => chooseLayer(layer, view),
  );
}

/** The chance is pinned to its threshold, or the map would change with every click on it. */
async function chooseLayer(layer, view) {
  const threshold = layer === "chance" ? await findThreshold(view).catch(() => null) : null;
  choose(threshold == null ? { layer } : { layer, threshold, units: view.units.name });
}

function draw(data, view, width) {
  const { layer, field, location } = data;
  const stride = strideOf(view.product);
  const scale = layer.scale(data);
  const values = field.values.flat().filter(Number.isFinite);
  showField(view, field, scale, (value) => layer.word(value, data));
  // Arrow keys step on from the marker, and may be ahead of this view.
  if (isAtChosenPoint(view)) showMarker(location);
  const remarks = [layer.spansHistory && "all history", stride > 1 && `thinned 1 in ${stride}`].filter(Boolean);
  const title = html("h3", {}, layer.title(data), html("span", {}, remarks.join(", ")));
  if (!values.length)
    return [
      title,
      aside(
        layer.spansHistory ? "Nothing has been scored at this lead yet." : "This layer has no values at this lead.",
      ),
    ];
  if (values.length === 1) return [title, html("p", { class: "lone" }, layer.word(values[0], data))];
  return [
    title,
    scale.names ? namedClasses(scale, new Set(values.map((value) => classOf(scale, value)))) : colourBar(scale, width),
  ];
}

const namedClasses = ({ names, colours }, present) =>
  html(
    "div",
    { class: "legend" },
    names.map((name, index) => present.has(index) && html("span", {}, swatch(colours[index]), name)),
  );

function colourBar({ breaks, colours, label }, width) {
  const every = niceStep(Math.max((LABEL_PIXELS * colours.length) / width, 1));
  const isLabelled = (value) =>
    value != null && (breaks.length < 2 || Math.round(value / (breaks[1] - breaks[0])) % every === 0);
  return html(
    "div",
    { class: "colour-bar" },
    colours.map((colour, index) =>
      html("i", { style: { background: colour } }, isLabelled(breaks[index]) && html("span", {}, label(breaks[index]))),
    ),
  );
}
