// The search box: a name, a station's id, or a position.

import { choosePoint } from "../address.js";
import { ask } from "../api.js";
import { byId, fill, html } from "../dom.js";
import { position } from "../units.js";

const MOST_MATCHES = 8;
const DEGREES = String.raw`([-+−]?\d+(?:\.\d+)?)\s*°?\s*`;
const POSITION = new RegExp(String.raw`^${DEGREES}([NS]?)\s*[,;\s]\s*${DEGREES}([EW]?)$`, "i");

const input = byId("search");
const list = byId("matches");
let product;
let matches = [];
let active = 0;
let searching = Promise.resolve();

export function searchIn(next) {
  product = next;
}

async function search() {
  const text = input.value;
  let hint = `${text ? "No place has that name. " : ""}Type a latitude and a longitude, or click a map.`;
  const found = await find(text.trim()).catch((error) => {
    hint = error.message;
    return [];
  });
  if (text !== input.value || document.activeElement !== input) return;
  [matches, active] = [found, 0];
  const rows = matches.map(({ name, detail }, index) =>
    html(
      "li",
      { id: `match-${index}`, role: "option", onclick: () => pick(index) },
      html("span", {}, name),
      html("small", {}, detail),
    ),
  );
  fill(list, rows.length ? rows : html("li", { class: "aside", role: "status" }, hint));
  setOpen(true);
}

async function find(text) {
  const [, north, northSide, east, eastSide] = POSITION.exec(text) ?? [];
  if (north) {
    const signed = (number, side) => Number(number.replace("−", "-")) * (/[SW]/i.test(side) ? -1 : 1);
    const point = { lat: signed(north, northSide), lon: signed(east, eastSide) };
    return [{ point, name: position(point.lat, point.lon), detail: "Go to this position" }];
  }
  const { places } = await ask(product, "places", { q: text || null, limit: MOST_MATCHES });
  return places.map(({ id, name, latitude, longitude }) => ({
    point: { place: id },
    name,
    detail: (id === name ? "" : `${id} · `) + position(latitude, longitude),
  }));
}

function setOpen(isOpen) {
  list.hidden = !isOpen;
  input.setAttribute("aria-expanded", isOpen);
  list.querySelectorAll("[role=option]").forEach((row, index) => row.setAttribute("aria-selected", index === active));
  if (isOpen && matches.length) input.setAttribute("aria-activedescendant", `match-${active}`);
  else input.removeAttribute("aria-activedescendant");
}

function pick(index) {
  if (!matches[index]) return;
  choosePoint(matches[index].point);
  input.value = "";
  setOpen(false);
  // On a phone the keyboard would cover the forecast.
  if (matchMedia("(pointer: coarse)").matches) input.blur();
}

async function handleKey(event) {
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (move) event.preventDefault();
  // A quick typist's Enter is meant for the matches that are still on their way.
  await searching;
  if (event.key === "Escape") setOpen(false);
  else if (event.key === "Enter" && !list.hidden) pick(active);
  else if (move && list.hidden) searching = search();
  else if (move && matches.length) {
    active = (active + move + matches.length) % matches.length;
    setOpen(true);
  }
}

for (const type of ["input", "click"]) input.addEventListener(type, () => (searching = search()));
input.addEventListener("keydown", handleKey);
input.addEventListener("blur", () => setOpen(false));
// Keeps the focus in the box, whose blur would close the list before the click.
list.addEventListener("mousedown", (event) => event.preventDefault());
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input[type=text], input[type=password], select")) return;
  event.preventDefault();
  input.focus();
});
