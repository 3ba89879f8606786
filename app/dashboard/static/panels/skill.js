// How good the forecast has been at the chosen place.

import { colourOf } from "../charts/colours.js";
import { leadName } from "../clock.js";
import { html } from "../dom.js";
import { askAtPoint } from "../point.js";
import { count, percent } from "../units.js";
import { aside, empty, explainBriefly, Panel, warning } from "./panel.js";
import { byPlace, FEW_CASES, verdict } from "./scores.js";

export const skill = new Panel("skill", { load: (view) => askAtPoint(view, "scores"), draw, explain: explainBriefly });

function draw({ scores }, view) {
  const { product, lead, units } = view;
  const [place] = byPlace(
    scores.filter((row) => row.lead_hours === lead),
    product,
  );
  if (!place)
    return empty(`No ${leadName(lead)} forecast has met its observation here yet. Scores come with the first.`);
  const { blend, experts, rival, gain } = place;
  const rows = [blend, ...experts].sort((one, other) => one.crps - other.crps);
  const bar = (row) =>
    html(
      "div",
      { class: row.kind, title: count(row.cases, "case") },
      html("dt", {}, row === blend ? "Blend" : row.method, row.cases < blend.cases && "*"),
      html(
        "dd",
        {},
        meter(row.crps / rows.at(-1).crps, row === blend ? "var(--accent)" : colourOf(row.method, product)),
        html("b", {}, units.number(row.crps, 1)),
      ),
    );
  return [
    rival &&
      html(
        "div",
        { class: "lede" },
        html("p", { class: "figure" }, percent(Math.abs(gain))),
        aside(
          `${gain < 0 ? "more" : "less"} error at ${leadName(lead)} than the best raw expert here, ${rival.method}`,
        ),
      ),
    html(
      "h3",
      {},
      `Mean CRPS at ${leadName(lead)}`,
      units.label && `, in ${units.label}`,
      html("span", {}, "lower is better"),
    ),
    html("dl", { class: "bars crps" }, rows.map(bar)),
    experts.some(({ cases }) => cases < blend.cases) && aside("* On fewer cases. The gain compares like with like."),
    html("h3", {}, "Observations inside the range", html("span", {}, count(blend.cases, "case"))),
    html("dl", { class: "bars coverage" }, coverage(blend.coverage_80, 0.8), coverage(blend.coverage_98, 0.98)),
    blend.cases < FEW_CASES && warning("With so few cases, these figures are partly chance."),
    product.leads.length > 1 && [html("h3", {}, "At all leads"), aside(verdict(scores, view))],
  ];
}

const coverage = (share, aim) =>
  html(
    "div",
    {},
    html("dt", {}, `${percent(aim)} range`),
    html("dd", {}, meter(share, "var(--accent-soft)", aim), html("b", {}, percent(share))),
  );

const meter = (share, colour, aim) =>
  html(
    "span",
    { class: "meter" },
    html("i", { style: { width: `${100 * share}%`, background: colour } }),
    aim && html("u", { style: { left: `${100 * aim}%` }, title: `The aim: ${percent(aim)}` }),
  );
