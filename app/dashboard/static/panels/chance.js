// The chance of passing a threshold: a curve over all thresholds, and the chosen one at each lead.

import { choose } from "../address.js";
import { area, line, plot, pointerX, straight } from "../charts/plot.js";
import { clamp, extent, niceStep, numberTicks } from "../charts/scales.js";
import { hideTooltip, showTooltip } from "../charts/tooltip.js";
import { leadName } from "../clock.js";
import { byId, fill, html, svg } from "../dom.js";
import { askAtPoint, askForecast, findThreshold, LEVELS, stepAt } from "../point.js";
import { chance as inPercent, percent, plain } from "../units.js";
import { aside, empty, explainBriefly, Panel } from "./panel.js";

const input = byId("threshold");
let units;

export const chance = new Panel("chance", { load, draw, explain: explainBriefly });

/** A threshold goes into the address together with its units. */
const chooseThreshold = (threshold, more) => choose({ threshold, units: units.name, ...more });

input.addEventListener("input", () => input.value && input.validity.valid && chooseThreshold(input.valueAsNumber));
input.addEventListener("blur", () => input.value || chooseThreshold(null));

async function load(view) {
  ({ units } = view);
  fill(byId("threshold-units"), units.label);
  const threshold = await findThreshold(view);
  if (document.activeElement !== input) input.value = threshold;
  const [forecast, { steps }] = await Promise.all([
    askForecast(view),
    askAtPoint(view, "cdf", { init: view.init, thresholds: threshold }),
  ]);
  return { threshold, steps, quantiles: stepAt(forecast, view.lead).quantiles };
}

function draw({ threshold, steps, quantiles }, view, width) {
  const step = stepAt({ steps }, view.lead);
  const [share] = step.exceedance;
  if (share == null) return empty("There is no forecast for this place and time.");
  const showOnMap = () => {
    chooseThreshold(threshold, { layer: "chance" });
    byId("map").scrollIntoView({ block: "nearest" });
  };
  return [
    html("div", { class: "lede" },
      html("p", { class: "figure", "aria-live": "polite" }, inPercent(share)),
      aside(view.clock.moment(step.valid_time)),
      html("button", { type: "button", "data-key": "map", onclick: showOnMap }, "Show on the map")),
    curve(quantiles, threshold, share, { width, height: steps.length > 1 ? 190 : 250 }),
    steps.length > 1 && html("div", { class: "leads", role: "group", "aria-label": "The chance at each lead" },
      steps.map((each) => leadBar(each, each === step, view))),
  ];
}

function curve(quantiles, threshold, share, { width, height }) {
  const domain = extent([quantiles[0.001], quantiles[0.999]], 10 * 10 ** -units.digits);
  const { node, x, y } = plot({
    width, height, label: "The chance of passing each threshold",
    x: { domain, ticks: numberTicks(domain, width / 60, (value) => plain(value) + (units.label.startsWith("°") ? "°" : "")) },
    y: { domain: [0, 1], ticks: numberTicks([0, 1], 2, percent) },
  });
  // Of equal quantiles the last counts: "more than 0 mm" leaves out every dry outcome.
  const levels = LEVELS.filter((level, index) => !(quantiles[LEVELS[index + 1]] <= quantiles[level]));
  const inner = levels.map((level) => [x(quantiles[level]), y(1 - level)]);
  const points = [[x.start, y(1)], [inner[0][0], y(1)], ...inner, [x.end, y(0)]];
  const [cx, cy] = [x(clamp(threshold, ...domain)), y(share)];
  node.append(
    area(points, [[x.start, y.start]], { class: "band depth-0" }, straight),
    line(points, { class: "median" }, straight),
    ...(threshold < domain[0] || threshold > domain[1] ? [] : [
      line([[x.start, cy], [cx, cy], [cx, y.start]], { class: "guide threshold" }, straight),
      svg("circle", { class: "handle", cx, cy, r: 5.5 }),
    ]),
  );
  const grain = niceStep((domain[1] - domain[0]) / 100);
  const valueUnder = (event) => Number((Math.round(clamp(x.invert(pointerX(event)), ...domain) / grain) * grain).toPrecision(10));
  node.addEventListener("click", (event) => chooseThreshold(valueUnder(event)));
  node.addEventListener("pointermove", (event) =>
    showTooltip(event, `Click for more than ${units.labelled(plain(valueUnder(event)))}`, []));
  node.addEventListener("pointerleave", hideTooltip);
  return node;
}

function leadBar({ lead_hours: lead, valid_time: time, exceedance: [share] }, isChosen, { clock }) {
  const attributes = { type: "button", "aria-pressed": String(isChosen), "data-key": lead, title: clock.moment(time) };
  return html("button", { ...attributes, onclick: () => choose({ lead }) },
    html("b", {}, inPercent(share)),
    html("span", { class: "meter" }, html("i", { style: { width: `${100 * share}%` } })),
    html("small", {}, leadName(lead)));
}
