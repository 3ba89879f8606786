// Every colour that carries a meaning. Each ramp moves steadily in lightness, so it reads without its hues too.

/** The first six are Okabe and Ito's, and the others follow Paul Tol's: sets made for colour-blind readers. */
const EXPERTS = [
  "#e69f00",
  "#009e73",
  "#cc79a7",
  "#56b4e9",
  "#d55e00",
  "#f0e442",
  "#882255",
  "#bbbbbb",
  "#117733",
  "#aa4499",
];
/** What the method adds to the experts: first blues, like the blend. */
const OWN = ["#1f3c96", "#4a72d8", "#b3c8f7", "#7b5cc9", "#2b8598"];
const NETWORK = { names: ["unet", "mowe"], colour: "#7a5c2e" };

export const RAMPS = {
  warmth: ["#2a4b9b", "#4f8ac4", "#9ccbe0", "#f7f3cf", "#fac171", "#e9743a", "#a81f2d"],
  amount: ["#f6f8dc", "#bfe3bb", "#6dc2bf", "#3290bd", "#2a559f", "#1d2263"],
  spread: ["#f3f1f8", "#c9c8e6", "#9c97cf", "#7962b0", "#4c2283"],
  chance: ["#fdf7e3", "#fbd68a", "#f39a5a", "#d5566a", "#8f2a78", "#3d1560"],
  skill: ["#8a4a0e", "#d6a254", "#f4f2ec", "#62b5ab", "#08605a"],
};

/** For the eight points, from north. It turns once in hue, and is darkest in the north and lightest in the south. */
export const COMPASS = ["#2d2a5e", "#3f5fae", "#62a3cf", "#b5dbe0", "#f6f0d3", "#f0b878", "#cf6a55", "#853463"];

/** A calibrated copy has its raw expert's name, and so its colour. */
export function colourOf(name, product, components = []) {
  const experts = expertsOf(product);
  if (experts.includes(name)) return EXPERTS[experts.indexOf(name) % EXPERTS.length];
  if (NETWORK.names.includes(name)) return NETWORK.colour;
  const own = components.filter((each) => ![...experts, ...NETWORK.names].includes(each)).sort();
  return OWN[Math.max(own.indexOf(name), 0) % OWN.length];
}

export const expertsOf = (product) => product.sources.filter(({ role }) => role === "expert").map(({ name }) => name);

export const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

/** The colour at a share, from 0 to 1, of the way along a ramp. */
export function along(ramp, share) {
  const at = share * (ramp.length - 1);
  const [low, high] = [Math.floor(at), Math.ceil(at)].map((index) => channels(ramp[index]));
  const mixed = low.map((value, index) => Math.round(value + (high[index] - value) * (at % 1)));
  return `#${mixed.map((value) => value.toString(16).padStart(2, "0")).join("")}`;
}
