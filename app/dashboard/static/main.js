// Watches the catalogue, and shows the view that the address asks for.

import { choose, chosen, onChoice } from "./address.js";
import { forgetAnswers, parse, Problem, request } from "./api.js";
import { DAY } from "./clock.js";
import { byId } from "./dom.js";
import { showCredits } from "./frame/credits.js";
import { showProducts, showSettings } from "./frame/header.js";
import * as notices from "./frame/notices.js";
import { searchIn } from "./frame/search.js";
import { showTabs } from "./frame/tabs.js";
import { map } from "./map/panel.js";
import { chance } from "./panels/chance.js";
import { showFeeds } from "./panels/feeds.js";
import { forecast } from "./panels/forecast.js";
import { showLead } from "./panels/lead.js";
import { league } from "./panels/league.js";
import { showRuns } from "./panels/runs.js";
import { skill } from "./panels/skill.js";
import { weights } from "./panels/weights.js";
import { hasMap, resolveView } from "./view.js";
import { quarterHour } from "./weather/answer.js";
import { days } from "./weather/days.js";
import { meteogram } from "./weather/meteogram.js";
import { now } from "./weather/now.js";
import { showFeedWarnings, trust } from "./weather/trust.js";

const POLL_MS = 30_000;
const RETRY_MS = 10_000;

let products = null;
let view = null;
let usualProduct = null;
let isBehind = true;
let wasStale = false;
let renders = 0;
let renderedAt;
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
    const hasMovedOn = !view?.isDetailed && renderedAt !== quarterHour();
    if (isBehind || hasRecovered || hasMovedOn || fingerprint(before) !== fingerprint(products)) await render();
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
  const opening = Object.values(choices).every((choice) => choice == null) ? fullestProduct(product) : product;
  if (opening !== product) return choose({ product: opening.name }, { fleeting: true });
  showProducts(products, product);
  const next = product?.latest_run ? await resolveView(product, choices) : null;
  if (turn !== renders) return;
  renderedAt = quarterHour();
  const previous = view;
  view = next?.run ? next : null;
  isBehind = !view;
  if (view) showBoard(previous);
  else notices.showAbsence(products, product, choices);
}

/** The service's default, or else the first with a run. It is kept, so that another's first run does not take over the page. */
function defaultProduct() {
  usualProduct ??= (
    products.find((each) => each.default && each.latest_run) ?? products.find((each) => each.latest_run)
  )?.name;
  return products.find(({ name }) => name === usualProduct) ?? products[0];
}

/** An address that says nothing opens on the most variables, unless their product has fallen behind. */
function fullestProduct(usual) {
  const started = (product) => Date.parse(product.latest_run?.init_time);
  const current = products.filter((each) => started(each) >= started(usual) - DAY);
  return current.reduce((best, each) => (each.variables.length > best.variables.length ? each : best), usual);
}

function panelsOf({ isDetailed, product }) {
  if (!isDetailed) return [now, days, trust, meteogram];
  return [forecast, ...(hasMap(product) ? [map] : []), chance, weights, skill, league];
}

function showBoard(previous) {
  notices.showBoard(view, previous);
  showSettings(view);
  showTabs(view);
  searchIn(view.product);
  showCredits(view.product);
  showSources(view.product);
  if (view.isDetailed) {
    byId("map").hidden = !hasMap(view.product);
    showRuns(view);
    showLead(view);
  }
  for (const panel of panelsOf(view)) panel.show(view);
}

function showSources(product) {
  if (view.isDetailed) showFeeds(product, view.clock);
  else showFeedWarnings(product);
}

/** Nothing new was issued, so only ages move on. Redrawing more would disturb the viewer. */
function refreshInPlace() {
  showSources(products.find(({ name }) => name === view.product.name));
  for (const panel of panelsOf(view)) panel.retry();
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
