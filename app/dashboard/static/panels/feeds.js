// How old each feed is, and whose data it brings.

import { age, Clock, localZone } from "../clock.js";
import { byId, fill, html } from "../dom.js";

const STATES = { ok: "On time", stale: "Overdue", failing: "Failing", unknown: "Unknown" };

export const showFeeds = (product, clock) =>
  fill(byId("feeds").querySelector(".body"), feedList(product, clock), credits(product));

export const feedList = ({ sources }, clock = new Clock(localZone())) =>
  html(
    "ul",
    { class: "feeds" },
    sources.map((source) => feed(source, clock)),
  );

function feed(source, clock) {
  const { status, newest, problem } = source;
  const silence = status === "unknown" ? "Its age cannot be read" : "Nothing has arrived yet";
  return html(
    "li",
    {},
    html("b", {}, nameOf(source)),
    html("span", { class: `state ${status}` }, STATES[status]),
    newest && html("time", { datetime: newest }, age(newest)),
    html("small", {}, newest ? clock.moment(newest) : silence),
    problem && html("small", { class: "loss" }, problem),
  );
}

const nameOf = ({ name, role }) => (role === "truth" ? "Observations" : name);

/** Feeds that share their terms share a line. */
function credits({ sources }) {
  const termsOf = ({ credit, licence }) => [credit, licence].filter(Boolean).join(" · ");
  return [...new Set(sources.map(termsOf))].filter(Boolean).map((terms) => {
    const sharers = sources.filter((source) => termsOf(source) === terms);
    return html(
      "p",
      { class: "aside" },
      sharers.length < sources.length && `${sharers.map(nameOf).join(", ")}: `,
      terms,
    );
  });
}
