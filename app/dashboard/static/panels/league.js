// The scores of every city or station, and of the whole product.

import { choosePoint } from "../address.js";
import { askAbout } from "../api.js";
import { colourOf, expertsOf } from "../charts/colours.js";
import { leadName } from "../clock.js";
import { byId, html, swatch } from "../dom.js";
import { count, NOTHING, percent } from "../units.js";
import { hasMap } from "../view.js";
import { table } from "./numbers.js";
import { aside, empty, Panel } from "./panel.js";
import { byPlace } from "./scores.js";

const USUAL_ROWS = 10;
let showsAll = false;

export const league = new Panel("league", { load, draw });

async function load(view) {
  const { product, places, lead } = view;
  const scores = async (area) => byPlace((await askAbout(view, "scores", { lead, area })).scores, product);
  // With one cell, the table would only repeat the card above it.
  league.section.hidden = !hasMap(product);
  if (league.section.hidden) return { whole: [], each: [] };
  const [whole, each] = await Promise.all([
    scores("domain"),
    // The API refuses a table of too many places. The whole still stands.
    places.length ? scores("cell").catch((error) => (error.passing ? Promise.reject(error) : [])) : [],
  ]);
  // Cities keep the operator's order. Of stations, those with the longest record come first.
  if (places[0]?.kind === "station") each.sort((one, other) => other.blend.cases - one.blend.cases);
  return { whole, each };
}

function draw({ whole, each }, view) {
  const { product, lead, units } = view;
  if (!whole.length && !each.length) return empty("Scores appear here once a forecast has met its observation.");
  const scored = new Set([...whole, ...each].flatMap(({ experts }) => experts.map(({ method }) => method)));
  const experts = [...new Set([...expertsOf(product), ...scored])].filter((name) => scored.has(name));
  const columns = [
    "Place",
    "Skill",
    "In 80%",
    [swatch("var(--accent)"), "Blend"],
    ...experts.map((name) => [swatch(colourOf(name, product)), name]),
    "Cases",
  ];
  const toggle = () => {
    showsAll = !showsAll;
    league.redraw();
  };
  return [
    aside(
      `Mean CRPS at ${leadName(lead)}${units.label && ` in ${units.label}`}, over all history. `,
      "The lowest is bold, and * marks fewer cases. ",
      "Skill is the share of the best raw expert's CRPS that the blend removes, on the same cases. ",
      "“In 80%” is how often the observation fell in the 80% range.",
    ),
    table(
      "Scores by place",
      columns,
      [...whole, ...(showsAll ? each : each.slice(0, USUAL_ROWS))].map((place) => row(place, experts, view)),
    ),
    each.length > USUAL_ROWS &&
      html(
        "button",
        { type: "button", "data-key": "more", onclick: toggle },
        showsAll ? "Show fewer" : `Show all ${count(each.length, "place")}`,
      ),
  ];
}

function row({ id, name, blend, experts, gain }, names, { product, point, units }) {
  const scores = [blend, ...names.map((expert) => experts.find(({ method }) => method === expert))];
  const best = Math.min(...scores.map((score) => score?.crps ?? Infinity));
  const cell = (score) =>
    html(
      "td",
      { class: score?.crps === best ? "best" : null },
      score?.cases < blend.cases && "*",
      units.number(score?.crps, 1),
    );
  const visit = () => {
    choosePoint({ place: id });
    byId("forecast").scrollIntoView({ block: "nearest" });
  };
  const label =
    id == null
      ? `All ${product.domain.layout === "grid" ? "cells" : "stations"}`
      : html("button", { class: "link", type: "button", "data-key": `place ${id}`, onclick: visit }, name);
  return html(
    "tr",
    { class: id == null ? "whole" : null, "aria-current": id != null && id === point.place && "true" },
    html("th", { scope: "row" }, label),
    html(
      "td",
      { class: gain < 0 ? "loss" : "gain" },
      gain == null ? NOTHING : (gain >= 0.005 ? "+" : "") + percent(gain),
    ),
    html("td", {}, percent(blend.coverage_80)),
    scores.map(cell),
    html("td", {}, blend.cases.toLocaleString("en")),
  );
}
