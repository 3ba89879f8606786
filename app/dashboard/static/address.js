// Every choice of the viewer lives in the page's address, so that the address can be shared.

const TEXTS = ["product", "variable", "place", "init", "layer", "units", "timezone"];
const NUMBERS = ["lat", "lon", "lead", "threshold"];
const WORTH_A_STEP_BACK = ["product", "variable", "place", "init"];
const SETTLE_MS = 250;

let choices = parse();
let listener = () => {};
let pendingWrite = null;

export const chosen = () => choices;

export function onChoice(callback) {
  listener = callback;
  addEventListener("popstate", () => {
    clearTimeout(pendingWrite);
    choices = parse();
    callback();
  });
}

/** A choice of null is withdrawn. A `fleeting` one, such as a step with an arrow key, leaves no history. */
export function choose(changes, { fleeting = false } = {}) {
  const isStep = !fleeting && WORTH_A_STEP_BACK.some((name) => name in changes);
  if (isStep) history.replaceState(null, "", link());
  choices = { ...choices, ...changes };
  clearTimeout(pendingWrite);
  if (isStep) history.pushState(null, "", link());
  // Browsers refuse a stream of writes, as a dragged slider would make.
  else pendingWrite = setTimeout(() => history.replaceState(null, "", link()), SETTLE_MS);
  listener();
}

export const choosePoint = ({ place, lat, lon }, options) => choose({ place, lat, lon }, options);

export function link(additions = {}) {
  const url = new URL(location.pathname, location.origin);
  for (const [name, value] of Object.entries({ ...choices, ...additions })) {
    if (value != null) url.searchParams.set(name, value);
  }
  return url.href;
}

function parse() {
  const given = new URLSearchParams(location.search);
  const number = (text) => (text?.trim() && Number.isFinite(Number(text)) ? Number(text) : null);
  return Object.fromEntries([
    ...TEXTS.map((name) => [name, given.get(name) || null]),
    ...NUMBERS.map((name) => [name, number(given.get(name))]),
  ]);
}
