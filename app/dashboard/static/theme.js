// Not a module, so that it runs before the first paint and a dark page never flashes white.
{
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  let chosen = null;
  try {
    chosen = localStorage.getItem("adaweather.theme");
  } catch {
    // Storage is blocked: follow the system.
  }

  const apply = () => {
    root.dataset.theme = chosen ?? (system.matches ? "dark" : "light");
    document.getElementById("theme")?.setAttribute("aria-pressed", root.dataset.theme === "dark");
    dispatchEvent(new Event("themechange"));
  };

  const toggle = () => {
    const dark = root.dataset.theme !== "dark";
    chosen = dark === system.matches ? null : dark ? "dark" : "light";
    apply();
    try {
      if (chosen) localStorage.setItem("adaweather.theme", chosen);
      else localStorage.removeItem("adaweather.theme");
    } catch {
      // The choice then lasts until the page is left.
    }
  };

  apply();
  system.addEventListener("change", apply);
  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").addEventListener("click", toggle);
    apply();
  });
}
