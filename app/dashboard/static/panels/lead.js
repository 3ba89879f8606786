// The slider that chooses the lead. It stands under the map, or where there is none, under the forecast.

import { choose, chosen } from "../address.js";
import { leadName } from "../clock.js";
import { byId, fill, html } from "../dom.js";
import { hasMap, validTime } from "../view.js";

const slider = byId("lead");
let leads = [];

export function showLead({ product, run, lead, clock }) {
  const above = document.querySelector(hasMap(product) ? "#map .body" : "#forecast .body");
  if (above.nextElementSibling !== slider.parentElement) above.after(slider.parentElement);
  ({ leads } = run);
  const time = clock.moment(validTime(run, lead));
  slider.max = leads.length - 1;
  // A slider that is being dragged may be ahead of this view.
  if (chosen().lead === lead || !leads.includes(chosen().lead)) slider.value = leads.indexOf(lead);
  slider.hidden = leads.length < 2;
  slider.setAttribute("aria-valuetext", `${leadName(lead)}, ${time}`);
  fill(byId("lead-name"), html("b", {}, leadName(lead)), time);
}

slider.addEventListener("input", () => choose({ lead: leads[slider.value] }));
