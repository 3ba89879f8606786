// How old each feed is, and whose data it brings.

import { age, Clock, localZone } from "../clock.js";
import { byId, fill, html } from "../dom.js";

const MOST_HELD = 3;
const STATES = { ok: "On time", stale: "Overdue", failing: "Failing", unknown: "Unknown" };

export const showFeeds = (product, clock) => fill(byId("feeds").querySelector(".body"), feedList(product, clock));

export const feedList = ({ sources }, clock = new Clock(localZone())) =>
  html(
    "ul",
    { class: "feeds" },
    sources.map((source) => feed(source, clock)),
  );

function feed(source, clock) {
  const { status, newest, problem, held } = source;
  const silence = status === "unknown" ? "Its age cannot be read" : "Nothing has arrived yet";
  return html(
    "li",
    {},
    html("b", {}, nameOf(source)),
    html("span", { class: `state ${status}` }, STATES[status]),
    newest && html("time", { datetime: newest }, age(newest)),
    html("small", {}, newest ? clock.moment(newest) : silence),
    problem && html("small", { class: "loss" }, problem),
    held.slice(0, MOST_HELD).map((each) => html("small", { class: "held loss" }, heldAside(each, source, clock))),
    held.length > MOST_HELD && html("small", { class: "loss" }, `And ${held.length - MOST_HELD} more.`),
  );
}

function heldAside({ first, last, reason }, { role }, clock) {
  // Observations are held by UTC days.
  const span = [...new Set([first, last])]
    .map((time) => (role === "truth" ? time.slice(0, 10) : clock.moment(time)))
    .join(" to ");
  return [html("b", {}, `Held aside, ${span}: `), reason];
}

export const nameOf = ({ name, role }) => (role === "truth" ? "Observations" : name);
