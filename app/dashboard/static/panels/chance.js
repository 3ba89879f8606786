// The chance of passing a threshold: a curve over all thresholds, and the chosen one at each lead.

import { choose } from "../address.js";
import { rose, SECTOR_ENDS } from "../charts/directions.js";
import { byThreshold, byTime } from "../charts/exceedance.js";
import { leadName } from "../clock.js";
import { byId, fill, html } from "../dom.js";
import { askAtPoint, askQuantiles, eventOf, findThreshold, stepAt } from "../point.js";
import { chance as inPercent } from "../units.js";
import { isDirection } from "../variables.js";
import { hasMap } from "../view.js";
import { aside, empty, explainBriefly, Panel } from "./panel.js";

const BUTTON_PIXELS = 46;
const input = byId("threshold");
let units;

export const chance = new Panel("chance", { load, draw, explain: explainBriefly });

/** A threshold goes into the address together with its units. */
const chooseThreshold = (threshold, more) => choose({ threshold, units: units.name, ...more });

input.addEventListener("input", () => input.value && input.validity.valid && chooseThreshold(input.valueAsNumber));
input.addEventListener("blur", () => input.value || chooseThreshold(null));

async function load(view) {
  ({ units } = view);
  fill(byId("threshold-event"), eventOf(0, view).lead);
  fill(byId("threshold-units"), units.label);
  const threshold = await findThreshold(view);
  if (document.activeElement !== input) input.value = threshold;
  const isCircle = isDirection(view.variable);
  const asked = isCircle ? { ...eventOf(threshold, view).query, thresholds: SECTOR_ENDS } : { thresholds: threshold };
  const [quantiles, { steps }] = await Promise.all([
    isCircle ? null : askQuantiles(view),
    askAtPoint(view, "cdf", { init: view.init, quantiles: 0.5, ...asked }),
  ]);
  return { threshold, steps, quantiles };
}

const shareOf = (step) => ("probability_between" in step ? step.probability_between : step.exceedance[0]);

function draw({ threshold, steps, quantiles }, view, width) {
  const step = stepAt({ steps }, view.lead);
  const share = shareOf(step);
  if (share == null) return empty("There is no forecast for this place and time.");
  const showOnMap = () => {
    chooseThreshold(threshold, { layer: "chance" });
    byId("map").scrollIntoView({ block: "nearest" });
  };
  const chart = { threshold, width, height: 240, onPick: chooseThreshold };
  return [
    html(
      "div",
      { class: "lede" },
      html("p", { class: "figure", "aria-live": "polite" }, inPercent(share)),
      aside(view.clock.moment(step.valid_time)),
      hasMap(view.product) &&
        html("button", { type: "button", "data-key": "map", onclick: showOnMap }, "Show on the map"),
    ),
    isDirection(view.variable)
      ? rose({ ...chart, cdf: step.cdf })
      : byThreshold({ ...chart, quantiles, share, units: view.units }),
    steps.length > 1 && eachLead(steps, step.lead_hours, view, width),
  ];
}

/** A few leads get a button each, and many a chart. */
function eachLead(answers, chosenLead, view, width) {
  const steps = answers.map((step) => ({
    lead: step.lead_hours,
    time: Date.parse(step.valid_time),
    share: shareOf(step),
  }));
  const chosen = steps.find(({ lead }) => lead === chosenLead);
  const onPick = ({ lead }) => choose({ lead });
  if (steps.length * BUTTON_PIXELS > width) return byTime({ steps, chosen, clock: view.clock, width, onPick });
  const button = (step) =>
    html(
      "button",
      {
        type: "button",
        "aria-pressed": String(step === chosen),
        "data-key": `lead ${step.lead}`,
        title: view.clock.moment(step.time),
        onclick: () => onPick(step),
      },
      html("b", {}, inPercent(step.share)),
      html("span", { class: "meter" }, html("i", { style: { width: `${100 * step.share}%` } })),
      html("small", {}, leadName(step.lead)),
    );
  return html("div", { class: "leads", role: "group", "aria-label": "The chance at each lead" }, steps.map(button));
}
