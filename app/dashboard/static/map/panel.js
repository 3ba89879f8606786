// The map's card: its layer, its lead and its legend.

import { choose, chosen } from "../address.js";
import { niceStep } from "../charts/scales.js";
import { leadName } from "../clock.js";
import { byId, fill, html, segments, swatch } from "../dom.js";
import { askField, strideOf } from "../field.js";
import { aside, Panel } from "../panels/panel.js";
import { askForecast, findThreshold } from "../point.js";
import { isAtChosenPoint, validTime } from "../view.js";
import { clearField, showField, showMarker } from "./atlas.js";
import { LAYERS } from "./layers.js";

const LABEL_PIXELS = 40;
const slider = byId("lead");
let leads = [];

export const map = new Panel("map", {
  load,
  draw,
  explain(error) {
    clearField();
    return aside(error.message);
  },
});

slider.addEventListener("input", () => choose({ lead: leads[slider.value] }));

async function load(view) {
  const name = Object.hasOwn(LAYERS, view.layer) ? view.layer : "median";
  showControls(name, view);
  const layer = LAYERS[name];
  const threshold = name === "chance" ? await findThreshold(view) : null;
  const [field, forecast] = await Promise.all([
    askField(view, layer.query(threshold)),
    askForecast(view).catch(() => null),
  ]);
  return { layer, field, threshold, view, location: forecast?.location };
}

function showControls(name, view) {
  const { run, lead, clock } = view;
  segments(
    byId("layers"),
    Object.entries(LAYERS).map(([key, { label }]) => [key, label]),
    name,
    (layer) => chooseLayer(layer, view),
  );
  ({ leads } = run);
  const time = clock.moment(validTime(run, lead));
  slider.max = leads.length - 1;
  // A slider that is being dragged may be ahead of this view.
  if (chosen().lead === lead || !leads.includes(chosen().lead)) slider.value = leads.indexOf(lead);
  slider.hidden = leads.length < 2;
  slider.setAttribute("aria-valuetext", `${leadName(lead)}, ${time}`);
  fill(byId("lead-name"), html("b", {}, leadName(lead)), time);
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
  return [title, scale.names ? namedClasses(scale, new Set(values)) : colourBar(scale, width)];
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
