// The way between the weather and each variable's details.

import { choose, link } from "../address.js";
import { byId, fill, html } from "../dom.js";
import { issuedVariables } from "../variables.js";
import { hasWeather } from "../view.js";

export function showTabs(view) {
  const { product, variable, isDetailed } = view;
  const tab = (name, title) => {
    const isCurrent = name === (isDetailed ? variable.name : null);
    return pageLink(view, name, { "aria-current": isCurrent && "page", "data-key": `tab ${name}` }, title);
  };
  const tabs = byId("tabs");
  const links = issuedVariables(product).map((each) => tab(each.name, each.title));
  if (hasWeather(product)) links.unshift(tab(null, "Weather"));
  fill(tabs, links);
  tabs.hidden = links.length < 2;
  const current = tabs.querySelector("[aria-current]");
  if (current) tabs.scrollLeft = current.offsetLeft - (tabs.clientWidth - current.offsetWidth) / 2;
}

/** A link to a variable's details, or with null to the weather. */
export function pageLink({ namedSystem }, variable, attributes, ...content) {
  const changes = { variable, threshold: null, units: namedSystem };
  return choiceLink(variable ? changes : { ...changes, init: null, lead: null, layer: null }, attributes, content);
}

/** A real link, so that it can be copied or opened in another tab. */
export function choiceLink(changes, attributes, ...content) {
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    choose(changes);
    scrollTo({ top: 0, behavior: "instant" });
  };
  return html("a", { ...attributes, href: link(changes), onclick }, content);
}
