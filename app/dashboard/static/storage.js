// What this browser remembers. Where storage is blocked, it lasts until the page is left.

const fallback = new Map();

export function recall(name) {
  try {
    return sessionStorage.getItem(`adaweather.${name}`) ?? localStorage.getItem(`adaweather.${name}`);
  } catch {
    return fallback.get(name) ?? null;
  }
}

/** What is not `lasting` goes with the tab. Null forgets. */
export function remember(name, value, { lasting = true } = {}) {
  fallback.set(name, value);
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(`adaweather.${name}`);
    if (value != null) (lasting ? localStorage : sessionStorage).setItem(`adaweather.${name}`, value);
  } catch {
    // The fallback has it.
  }
}
