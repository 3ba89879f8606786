// What the page says in place of a forecast, or above one.

import { choose } from "../address.js";
import { byId, fill, html } from "../dom.js";
import { feedList } from "../panels/feeds.js";
import { recall, remember } from "../storage.js";
import { issuedVariables } from "../variables.js";

const TOAST_MS = 6000;
let toastTimer;
let refusedKey;

export function showBoard(view, previous) {
  reveal(view.isDetailed ? "board" : "weather");
  const { name, latest_run: latest } = view.product;
  const before = previous?.product.name === name && previous.product.latest_run;
  if (!before) return;
  const time = view.clock.moment(latest.init_time);
  if (before.init_time > latest.init_time) toast(`The newest run has been withdrawn. This is that of ${time}.`);
  else if (before.init_time !== latest.init_time) toast(`A new run has landed: ${time}.`);
  else if (before.revision !== latest.revision) toast(`The run of ${time} has been revised.`);
}

/** Why there is nothing to show, although the service answers. */
export function showAbsence(products, product, choices) {
  const waiting = html("p", { class: "aside" }, "This page fills by itself when the first run lands.");
  if (!products.length) {
    notify(
      "No forecasts yet",
      html(
        "p",
        {},
        "The service is up, and its store is empty. To learn from the configured history, run ",
        html("code", {}, "adaweather replay"),
        ". To look around with simulated weather, run ",
        html("code", {}, "adaweather demo"),
        ".",
      ),
      waiting,
    );
  } else if (!product) {
    notify(
      "No such product",
      html("p", {}, `This service has no product “${choices.product}”.`),
      action("Show what it has", () =>
        choose({ product: null, variable: null, place: null, lat: null, lon: null, init: null }),
      ),
    );
  } else if (!product.latest_run) {
    notify(
      "Waiting for the first run",
      html(
        "p",
        {},
        `${product.title} issues a run when its experts are in, or its deadline has passed. `,
        html("code", {}, "adaweather status"),
        " tells what it is waiting for.",
      ),
      feedList(product),
      waiting,
    );
  } else if (choices.variable && !issuedVariables(product).some(({ name }) => name === choices.variable)) {
    notify(
      "No such variable",
      html("p", {}, `${product.title} has no forecast of “${choices.variable}”.`),
      action("Show what it has", () => choose({ variable: null, threshold: null })),
    );
  } else {
    notify(
      "No such run",
      html("p", {}, `No run of ${choices.init} is stored. It may have been pruned.`),
      action("Show the newest run", () => choose({ init: null })),
    );
  }
}

export function showFailure(error, retry) {
  notify(
    "The forecasts cannot be reached",
    html("p", {}, error.message),
    html(
      "p",
      { class: "aside" },
      "This page keeps trying. An operator finds the cause at /readyz and in the server's log.",
    ),
    action("Try now", retry),
  );
}

export function askForKey(retry) {
  const key = recall("key");
  // A poll must not wipe what is being typed.
  if (byId("key") && key === refusedKey) return;
  refusedKey = key;
  const field = html("input", {
    id: "key",
    type: "password",
    required: true,
    pattern: "\\s*[!-~]+\\s*",
    autocomplete: "off",
  });
  const lasting = html("input", { type: "checkbox" });
  const submit = (event) => {
    event.preventDefault();
    refusedKey = undefined;
    remember("key", field.value.trim(), { lasting: lasting.checked });
    retry();
  };
  warn(null);
  fill(byId("notice"));
  notify(
    "This service needs a key",
    html(
      "p",
      {},
      "Its operator can make you one with ",
      html("code", {}, "adaweather keys add NAME --scope read"),
      ".",
    ),
    html(
      "form",
      { onsubmit: submit },
      html("label", { for: "key" }, "API key"),
      field,
      key && html("p", { class: "warning", role: "alert" }, "That key was not accepted."),
      html("label", { class: "aside" }, lasting, " Remember it on this device"),
      html("button", { class: "primary" }, "Show the forecasts"),
    ),
  );
  field.focus();
}

export const showOutage = (error) => warn(`${error.message} What you see may be out of date. This page keeps trying.`);

export const showStale = (isStale) =>
  warn(isStale ? "The service cannot read all of its store, so a newer run may exist." : null);

export function toast(text) {
  fill(byId("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(byId("toast")), TOAST_MS);
}

function warn(text) {
  const banner = byId("trouble");
  banner.hidden = !text;
  if (banner.textContent !== text) fill(banner, text);
}

function notify(title, ...content) {
  document.title = `${title} · AdaWeather`;
  const notice = html("div", {}, html("h1", {}, title), content);
  // A screen reader would read the same notice out after every poll.
  if (notice.textContent !== byId("notice").textContent) fill(byId("notice"), ...notice.children);
  reveal("notice");
}

function reveal(page) {
  for (const id of ["notice", "weather", "board"]) byId(id).hidden = id !== page;
  document.body.classList.toggle("has-product", page !== "notice");
  if (page !== "notice") fill(byId("notice"));
}

const action = (label, onclick) =>
  html("button", { class: "primary", type: "button", "data-key": label, onclick }, label);
