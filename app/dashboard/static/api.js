// The public API, which is all that the page knows of the service.

import { recall } from "./storage.js";

const ROOT = new URL("../v1/", import.meta.url);
const PATIENCE_MS = 60_000;
const MOST_KEPT = 120;
const kept = new Map();

/** `status` is 0 where nothing answered. */
export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  /** Asking again may help. */
  get passing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

export async function request(route, parameters = {}) {
  const key = recall("key");
  const response = await fetch(locate(route, parameters), {
    // The browser revalidates its copy by ETag, or it would hide a new run for the answer's max-age.
    cache: "no-cache",
    // Not Authorization, which a proxy in front may use for its own login.
    headers: key ? { "X-API-Key": key } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Problem(0, "The service does not answer.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  throw new Problem(response.status, problem?.detail ?? `The service answers with status ${response.status}.`);
}

export const parse = (response) =>
  response.json().catch(() => {
    throw new Problem(0, "The service's answer is incomplete, or is not JSON.");
  });

/** An answer about a product. It is asked for once, until the product's `generation` changes. */
export function ask(product, route, parameters = {}) {
  const all = { product: product.name, ...parameters };
  const name = `${product.generation} ${locate(route, all)}`;
  const answer = kept.get(name) ?? request(route, all).then(parse);
  answer.catch(() => kept.delete(name));
  kept.delete(name);
  kept.set(name, answer);
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  return answer;
}

/** The same, about a view's variable and in its units. */
export const askAbout = ({ product, variable, units }, route, parameters) =>
  ask(product, route, { variable: variable.name, units: units.name, ...parameters });

export const forgetAnswers = () => kept.clear();

function locate(route, parameters) {
  const url = new URL(route, ROOT);
  for (const [name, value] of Object.entries(parameters)) if (value != null) url.searchParams.set(name, value);
  return url;
}
