// The fan chart as a table, for those who want the figures or cannot see the chart.

import { leadName } from "../clock.js";
import { html } from "../dom.js";

let isOpen = false;

export function numbersTable(steps, experts, { units, clock }) {
  const columns = ["Valid time", "Lead", "10%", "Median", "90%", "Observed", ...experts.map(({ name }) => name)];
  const values = (step) => [
    ...[0.1, 0.5, 0.9].map((level) => step.quantiles[level]),
    step.observation,
    ...experts.map(({ name }) => step.experts[name]?.quantiles[0.5]),
  ];
  const row = (step) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, clock.moment(step.time)),
      html("td", {}, leadName(step.lead_hours)),
      values(step).map((value) => html("td", {}, units.value(value))),
    );
  return html(
    "details",
    { open: isOpen, ontoggle: ({ target }) => (isOpen = target.open) },
    html("summary", { "data-key": "the numbers" }, "The numbers", units.label && `, in ${units.label}`),
    table("The forecast's numbers", columns, steps.map(row)),
  );
}

/** It scrolls sideways by itself, by keyboard too, where the screen is narrow. */
export const table = (label, columns, rows) =>
  html(
    "div",
    { class: "scrolls", tabindex: 0, role: "region", "aria-label": label },
    html(
      "table",
      {},
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          columns.map((column) => html("th", { scope: "col" }, column)),
        ),
      ),
      html("tbody", {}, rows),
    ),
  );
