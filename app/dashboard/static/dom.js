// Elements are built here and never parsed from strings, so a station's name can only ever be text.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces the children. A control with a `data-key` keeps the focus when its successor appears. */
export function fill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...present(children));
  if (key) parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** Radio buttons that look like one control. `options` holds pairs of a value and its label. */
export function segments(group, options, chosen, choose) {
  const segment = ([value, label]) =>
    html(
      "label",
      {},
      html("input", {
        type: "radio",
        name: group.id,
        value,
        checked: value === chosen,
        "data-key": value,
        onchange: () => choose(value),
      }),
      html("span", {}, label),
    );
  fill(group, options.map(segment));
}

export function options(select, choices, chosen) {
  fill(
    select,
    choices.map(([value, label]) => html("option", { value }, label)),
  );
  select.value = chosen;
}

export const swatch = (colour, shape = "") => html("i", { class: `swatch ${shape}`, style: { color: colour } });

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
