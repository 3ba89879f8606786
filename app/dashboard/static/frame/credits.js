// Whose data the page shows. Licences ask for this wherever the data appear.

import { byId, fill, html } from "../dom.js";
import { nameOf } from "../panels/feeds.js";

const ADDRESS = String.raw`https?://[^\s<>()]*[^\s<>().,;:]`;
const LICENCE = String.raw`\b(?:CC[ -]BY(?:-NC)?(?:-SA|-ND)?|CC0|ODbL|Apache)[ -]\d\.\d`;
const LINKED = new RegExp(`(${ADDRESS}|${LICENCE})`);

/** Sources that share their terms share a line. */
export function showCredits({ sources }) {
  const termsOf = ({ credit, licence }) => [credit, licence].filter(Boolean).join(" · ");
  const line = (terms) => {
    const sharers = sources.filter((source) => termsOf(source) === terms);
    return html(
      "li",
      {},
      sharers.length < sources.length ? sharers.map(nameOf).join(", ") : "Data",
      ": ",
      linked(terms),
    );
  };
  fill(byId("credits"), [...new Set(sources.map(termsOf))].filter(Boolean).map(line));
}

/** Web addresses and the names of open licences become links. All else stays text. */
const linked = (text) => text.split(LINKED).map((part, index) => (index % 2 ? anchor(part) : part));

function anchor(text) {
  const href = text.includes("://") ? text : `https://spdx.org/licenses/${text.replaceAll(" ", "-")}.html`;
  return html("a", { href, rel: "noreferrer", "data-key": text }, text.replace(/^https?:\/\/|\/$/g, ""));
}
