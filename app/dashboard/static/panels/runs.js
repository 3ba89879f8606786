// Which run is on show, and its numbers as a file.

import { choose } from "../address.js";
import { request } from "../api.js";
import { byId, fill, html, options } from "../dom.js";
import { toast } from "../frame/notices.js";
import { FAN_LEVELS } from "../point.js";

let view;

export function showRuns(next) {
  view = next;
  const { run, runs, clock } = view;
  const label = ({ init_time: time, withdrawn }) =>
    `${withdrawn ? "Withdrawn" : isNewest(time) ? "Newest run" : "Run"}: ${clock.moment(time)}`;
  options(
    byId("run"),
    runs.map((each) => [each.init_time, label(each)]),
    run.init_time,
  );
  byId("earlier").setAttribute("aria-disabled", !neighbour(1));
  byId("later").setAttribute("aria-disabled", !neighbour(-1));
  fill(byId("issued"), `Issued ${clock.moment(run.issued_at)}`, run.revision > 1 && `, revision ${run.revision}`);
}

const isNewest = (time) => time === view.variable.latest_init_time;

const neighbour = (offset) => view.runs[view.runs.indexOf(view.run) + offset]?.init_time;

/** The newest is not named in the address, so that the page follows the runs to come. */
function chooseRun(time) {
  if (time) choose({ init: isNewest(time) ? null : time });
}

/** Not a link, which could not carry a key. */
async function download() {
  const { product, variable, point, run, units, clock } = view;
  const response = await request("forecast", {
    product: product.name,
    variable: variable.name,
    ...point,
    init: run.init_time,
    units: units.name,
    timezone: clock.zone,
    quantiles: FAN_LEVELS,
    include: "experts,observations",
    format: "csv",
  });
  const href = URL.createObjectURL(await response.blob());
  const name = product.variables.length > 1 ? `${product.name}-${variable.name}` : product.name;
  html("a", { href, download: `${name}-${run.init_time.slice(0, 13)}.csv` }).click();
  URL.revokeObjectURL(href);
}

byId("run").addEventListener("change", ({ target }) => chooseRun(target.value));
byId("earlier").addEventListener("click", () => chooseRun(neighbour(1)));
byId("later").addEventListener("click", () => chooseRun(neighbour(-1)));
byId("download").addEventListener("click", () => download().catch((error) => toast(error.message)));
