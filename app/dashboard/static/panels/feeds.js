// How old each feed is, and whose data it brings.

import { age, Clock, localZone } from "../clock.js";
import { byId, fill, html } from "../dom.js";

const STATES = { ok: "On time", stale: "Overdue", failing: "Failing", unknown: "Unknown" };

export const showFeeds = (product, clock) => fill(byId("feeds").querySelector(".body"), feedList(product, clock));

export const feedList = ({ sources }, clock = new Clock(localZone())) =>
  html("ul", { class: "feeds" }, sources.map((source) => feed(source, clock)));

function feed({ name, role, status, newest, problem, credit, licence }, clock) {
  const silence = status === "unknown" ? "Its age cannot be read" : "Nothing has arrived yet";
  const terms = [credit, licence].filter(Boolean).join(" · ");
  return html("li", {},
    html("b", {}, role === "truth" ? "Observations" : name),
    html("span", { class: `state ${status}` }, STATES[status]),
    html("small", {}, newest ? [html("time", { datetime: newest }, age(newest)), ` · ${clock.moment(newest)}`] : silence),
    terms && html("small", {}, terms),
    problem && html("small", { class: "loss" }, problem));
}
