// Why this forecast: the weight of each component, run by run.

import { ask } from "../api.js";
import { colourOf, expertsOf } from "../charts/colours.js";
import { area, followPointer, plot, straight, stretches } from "../charts/plot.js";
import { numberTicks } from "../charts/scales.js";
import { showTooltip } from "../charts/tooltip.js";
import { DAY, leadName } from "../clock.js";
import { html, swatch } from "../dom.js";
import { count, percent } from "../units.js";
import { aside, empty, explainBriefly, Panel } from "./panel.js";

export const weights = new Panel("weights", {
  load: ({ product, variable, point, lead, init }) =>
    ask(product, "weights", { variable: variable.name, ...point, lead, to: init }),
  draw,
  explain: explainBriefly,
});

const isMixed = (run) => Object.keys(run.weights).length > 0;

function draw({ runs }, view, width) {
  const last = runs.findLast(isMixed);
  if (!last) return empty("No run has mixed anything at this place and lead.");
  const names = [...new Set(runs.flatMap((run) => Object.keys(run.weights)))];
  const experts = expertsOf(view.product);
  const components = [
    ...experts.filter((name) => names.includes(name)),
    ...names.filter((name) => !experts.includes(name)).sort(),
  ].map((name) => ({ name, colour: colourOf(name, view.product, names) }));
  const shares = (run) =>
    [...components]
      .sort((one, other) => (run.weights[other.name] ?? 0) - (run.weights[one.name] ?? 0))
      .map(({ name, colour }) => [[swatch(colour), name], percent(run.weights[name])]);
  return [
    aside(
      `The weights at ${leadName(view.lead)}, run by run. `,
      last.rounds_learned
        ? `They have learned from ${count(last.rounds_learned, "observation")} here.`
        : "They are still the starting ones: nothing has been observed here.",
    ),
    stack(runs, components, shares, view, width),
    html(
      "dl",
      { class: "shares", "aria-label": `The weights of ${view.clock.moment(last.init_time)}` },
      shares(last).map(([label, share]) => html("div", {}, html("dt", {}, label), html("dd", {}, share))),
    ),
    last.network_weights &&
      aside(
        "Within the network: ",
        Object.entries(last.network_weights)
          .map(([name, share]) => `${name} ${percent(share)}`)
          .join(", "),
      ),
  ];
}

function stack(history, components, shares, { clock }, width) {
  const runs = history.map((run) => ({ ...run, time: Date.parse(run.init_time) }));
  const span = runs.at(-1).time - runs[0].time;
  const half = span / (runs.length - 1) / 2 || DAY / 2;
  const domain = [runs[0].time - half, runs.at(-1).time + half];
  const { node, x, y } = plot({
    width,
    height: 190,
    label: "The weights over time. Those of the last run follow.",
    x: { domain, ticks: clock.ticks(...domain, width / 95) },
    y: { domain: [0, 1], ticks: numberTicks([0, 1], 2, percent) },
  });
  for (const stretch of stretches(runs, isMixed)) {
    const padded = [
      { ...stretch[0], time: stretch[0].time - half },
      ...stretch,
      { ...stretch.at(-1), time: stretch.at(-1).time + half },
    ];
    const top = (layers) =>
      padded.map((run) => [
        x(run.time),
        y(components.slice(0, layers).reduce((sum, { name }) => sum + (run.weights[name] ?? 0), 0)),
      ]);
    node.append(
      ...components.map(({ colour }, index) =>
        area(top(index + 1), top(index), { class: "layer", fill: colour }, straight),
      ),
    );
  }
  const onHover = (event, run) => showTooltip(event, `Run of ${clock.moment(run.time)}`, shares(run));
  followPointer(node, runs, { x, y, onHover });
  return node;
}
