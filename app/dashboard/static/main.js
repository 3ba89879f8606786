// Watches the catalogue, and shows the view that the address asks for.

import { chosen, onChoice } from "./address.js";
import { forgetAnswers, parse, Problem, request } from "./api.js";
import { showProducts, showSettings } from "./header.js";
import { map } from "./map/panel.js";
import * as notices from "./notices.js";
import { chance } from "./panels/chance.js";
import { showFeeds } from "./panels/feeds.js";
import { forecast } from "./panels/forecast.js";
import { league } from "./panels/league.js";
import { skill } from "./panels/skill.js";
import { weights } from "./panels/weights.js";
import { showRuns } from "./runs.js";
import { searchIn } from "./search.js";
import { resolveView } from "./view.js";

const POLL_MS = 30_000;
const RETRY_MS = 10_000;
const PANELS = [forecast, map, chance, weights, skill, league];

let products = null;
let view = null;
let usualProduct = null;
let isBehind = true;
let wasStale = false;
let renders = 0;
let timer;

async function poll() {
  clearTimeout(timer);
  try {
    const response = await request("products");
    const before = products;
    ({ products } = await parse(response));
    const isStale = response.headers.has("AdaWeather-Stale");
    // While its store failed, the service may have answered from an older run.
    const hasRecovered = wasStale && !isStale;
    wasStale = isStale;
    if (hasRecovered) forgetAnswers();
    notices.showStale(isStale && products.length > 0);
    if (isBehind || hasRecovered || fingerprint(before) !== fingerprint(products)) await render();
    else refreshInPlace();
  } catch (error) {
    fail(error);
  }
  clearTimeout(timer);
  timer = setTimeout(() => document.hidden || poll(), isBehind ? RETRY_MS : POLL_MS);
}

const fingerprint = (catalogue) => catalogue?.map(({ name, generation }) => `${name} ${generation}`).join();

async function render() {
  const [turn, choices] = [++renders, chosen()];
  const product = choices.product ? products.find(({ name }) => name === choices.product) : defaultProduct();
  showProducts(products, product);
  const next = product?.latest_run ? await resolveView(product, choices) : null;
  if (turn !== renders) return;
  const previous = view;
  view = next?.run ? next : null;
  isBehind = !view;
  if (view) showBoard(previous);
  else notices.showAbsence(products, product, choices);
}

/** The first with a run. It is kept, so that another's first run does not take over the page. */
function defaultProduct() {
  usualProduct ??= products.find((each) => each.latest_run)?.name;
  return products.find(({ name }) => name === usualProduct) ?? products[0];
}

function showBoard(previous) {
  notices.showBoard(view, previous);
  showSettings(view);
  searchIn(view.product);
  showRuns(view);
  showFeeds(view.product, view.clock);
  for (const panel of PANELS) panel.show(view);
}

/** Nothing new was issued, so only ages move on. Redrawing more would disturb the viewer. */
function refreshInPlace() {
  showFeeds(
    products.find(({ name }) => name === view.product.name),
    view.clock,
  );
  for (const panel of PANELS) panel.retry();
}

function fail(error) {
  if (!(error instanceof Problem)) reportError(error);
  isBehind = true;
  if (error.status === 401) notices.askForKey(poll);
  else if (view) notices.showOutage(error);
  else notices.showFailure(error, poll);
}

onChoice(() => products && render().catch(fail));
addEventListener("online", poll);
document.addEventListener("visibilitychange", () => document.hidden || poll());
poll();
