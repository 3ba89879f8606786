// How far to trust the forecast: its record here, what is not calibrated, and what is wrong with the feeds.

import { age } from "../clock.js";
import { byId, fill, html } from "../dom.js";
import { pageLink } from "../frame/tabs.js";
import { nameOf } from "../panels/feeds.js";
import { aside, explainBriefly, Panel, warning } from "../panels/panel.js";
import { verdict } from "../panels/scores.js";
import { askAtPoint } from "../point.js";
import { inSentence } from "../variables.js";
import { askUncalibrated } from "./answer.js";

const list = (names) => new Intl.ListFormat("en-GB").format(names);

export const trust = new Panel("trust", { load, draw, explain: explainBriefly });

function load(view) {
  return Promise.all([askAtPoint(view, "scores"), askUncalibrated(view)]);
}

function draw([{ scores }, unlearned], view) {
  const unissued = view.product.variables.filter((variable) => !variable.latest_init_time);
  return [
    html(
      "p",
      { class: "verdict" },
      html("span", {}, verdict(scores, view)),
      " ",
      pageLink(view, view.variable.name, { "data-key": "scores" }, "See the scores"),
    ),
    unlearned.length > 0 &&
      aside(
        html("b", {}, `Not calibrated: ${list(unlearned.map(inSentence))}. `),
        "With no observation to learn from here, the models are only mixed, and the range is unproven.",
      ),
    unissued.length > 0 &&
      aside(html("b", {}, `No forecasts: ${list(unissued.map(inSentence))}. `), "No expert has given any."),
  ];
}

export function showFeedWarnings({ sources, latest_run: run }) {
  const late = sources.filter(({ status }) => ["stale", "failing"].includes(status));
  const held = sources.flatMap((source) => (source.held.length ? { name: nameOf(source), ...source.held.at(-1) } : []));
  fill(
    byId("feed-warnings"),
    late.length > 0 &&
      warning(`Overdue or failing: ${list(late.map(nameOf))}. The newest run started ${age(run.init_time)}.`),
    held.map(({ name, reason }) => warning(`${name}: some data are held aside, and are not used. ${reason}`)),
  );
}
