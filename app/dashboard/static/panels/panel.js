// A card that loads what a view needs and draws it. One that fails says why, and leaves the others alone.

import { Problem } from "../api.js";
import { hideTooltip } from "../charts/tooltip.js";
import { byId, fill, html } from "../dom.js";

export class Panel {
  #view = null;
  #drawn = null;
  #error = null;
  #isLoading = false;

  /**
   * `load(view)` gives the data, and `draw(data, view, width)` the content. `drawn()` is called once that is in the
   * page. `explain(error)` words a refusal.
   */
  constructor(id, { load, draw, drawn, explain = (error) => aside(error.message) }) {
    Object.assign(this, { load, draw, drawn, explain, section: byId(id), body: byId(id).querySelector(".body") });
    let width = 0;
    new ResizeObserver(() => {
      if (width !== (width = this.body.clientWidth)) requestAnimationFrame(() => this.redraw());
    }).observe(this.body);
  }

  /** While one view loads, only the last of those that follow is kept, so a dragged slider sends few requests. */
  async show(view) {
    this.#view = view;
    if (this.#isLoading) return;
    this.#isLoading = true;
    this.section.setAttribute("aria-busy", true);
    try {
      this.#drawn = [await this.load(view), view];
      this.#error = null;
      this.redraw();
    } catch (error) {
      this.#fail(error);
    }
    this.#isLoading = false;
    if (this.#view === view) this.section.setAttribute("aria-busy", false);
    else this.show(this.#view);
  }

  redraw() {
    if (!this.#drawn || !this.body.clientWidth) return;
    if (this.section.matches(":hover")) hideTooltip();
    fill(this.body, this.draw(...this.#drawn, this.body.clientWidth));
    this.drawn?.();
  }

  retry() {
    if (this.#error?.passing) this.show(this.#view);
  }

  #fail(error) {
    if (!(error instanceof Problem)) reportError(error);
    [this.#drawn, this.#error] = [null, error];
    const again = html("button", { type: "button", "data-key": "retry", onclick: () => this.retry() }, "Try again");
    fill(this.body, html("div", { class: "empty" }, this.explain(error), error.passing && again));
  }
}

export const aside = (...content) => html("p", { class: "aside" }, content);

export const warning = (text) => html("p", { class: "warning" }, text);

export const empty = (...content) => html("div", { class: "empty" }, aside(content));

/** The forecast's card already tells what is wrong with the point. */
export const explainBriefly = (error) => aside(error.passing ? error.message : "Choose a place to see this.");
