// The one tooltip. All that it says can also be had without a pointer.

import { byId, fill, html } from "../dom.js";
import { clamp } from "./scales.js";

const GAP = 14;
const tooltip = byId("tooltip");

/** `rows` holds pairs of a label and a value. */
export function showTooltip({ clientX, clientY, pointerType }, title, rows) {
  if (pointerType === "touch") return;
  fill(
    tooltip,
    html("strong", {}, title),
    rows.map(([label, value]) => [html("span", {}, label), html("b", {}, value)]),
  );
  tooltip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const left = clientX + width + 2 * GAP < innerWidth ? clientX + GAP : clientX - GAP - width;
  tooltip.style.translate = `${Math.max(left, 0)}px ${clamp(clientY + GAP, 0, innerHeight - height - GAP)}px`;
}

export function hideTooltip() {
  tooltip.hidden = true;
}

addEventListener("scroll", hideTooltip, { passive: true });
