// Charts of a chance: over all thresholds at one time, and over time for one threshold.

import { svg } from "../dom.js";
import { LEVELS } from "../point.js";
import { chance, percent, plain } from "../units.js";
import { area, followPointer, line, plot, pointerX, straight, stretches } from "./plot.js";
import { clamp, extent, niceStep, numberTicks, roundTo } from "./scales.js";
import { hideTooltip, showTooltip } from "./tooltip.js";

/** Equal quantiles, such as those of dry days, make the curve drop straight down. */
export function byThreshold({ quantiles, threshold, share, units, width, height, onPick }) {
  const domain = extent([quantiles[0.001], quantiles[0.999]], 10 * 10 ** -units.digits, units.limits);
  const tick = (value) => plain(value) + (units.label.startsWith("°") ? "°" : "");
  const { node, x, y } = plot({
    width,
    height,
    label: "The chance of passing each threshold",
    x: { domain, ticks: numberTicks(domain, width / 60, tick) },
    y: { domain: [0, 1], ticks: numberTicks([0, 1], 2, percent) },
  });
  const points = [[x.start, y(1)], ...LEVELS.map((level) => [x(quantiles[level]), y(1 - level)]), [x.end, y(0)]];
  node.append(
    area(points, [[x.start, y.start]], { class: "band" }, straight),
    line(points, { class: "median" }, straight),
  );
  if (threshold >= x.low && threshold <= x.high) {
    const [cx, cy] = [x(threshold), y(share)];
    const guide = [
      [x.start, cy],
      [cx, cy],
      [cx, y.start],
    ];
    node.append(
      line(guide, { class: "guide threshold" }, straight),
      svg("circle", { class: "handle", cx, cy, r: 5.5 }),
    );
  }
  const valueUnder = (event) => roundTo(clamp(x.invert(pointerX(event)), ...domain), niceStep((x.high - x.low) / 100));
  const hint = (event) => `Click for more than ${units.labelled(plain(valueUnder(event)))}`;
  node.addEventListener("click", (event) => onPick(valueUnder(event)));
  node.addEventListener("pointermove", (event) => showTooltip(event, hint(event), []));
  node.addEventListener("pointerleave", hideTooltip);
  return node;
}

/** Each of the `steps` has a `time` and a `share`. */
export function byTime({ steps, chosen, clock, width, onPick }) {
  const domain = [steps[0].time, steps.at(-1).time];
  const { node, x, y } = plot({
    width,
    height: 90,
    label: "The chance at each lead",
    x: { domain, ticks: clock.ticks(...domain, width / 80) },
    y: { domain: [0, 1], ticks: numberTicks([0, 1], 1, percent) },
  });
  const point = ({ time, share }) => [x(time), y(share)];
  const [cx, cy] = point(chosen);
  node.append(
    ...stretches(steps, ({ share }) => share != null).map((stretch) =>
      line(stretch.map(point), { class: "median thin" }, straight),
    ),
    svg("circle", { class: "handle", cx, cy, r: 4.5 }),
  );
  const onHover = (event, { time, share }) => showTooltip(event, clock.moment(time), [["", chance(share)]]);
  followPointer(node, steps, { x, y, onHover, onPick });
  return node;
}
