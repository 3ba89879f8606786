// What the page makes of the variables that /v1/products declares.

/** /v1/weather has fixed fields for these, and the first page a layout. People look for them in this order. */
const CORE = [
  "temperature",
  "precipitation",
  "wind_speed",
  "wind_gust",
  "wind_direction",
  "cloud_cover",
  "humidity",
  "dew_point",
  "pressure",
];

export const isCore = ({ name }) => CORE.includes(name);

export const isDirection = ({ family }) => family === "direction";

/** The title within a sentence. One that begins with an abbreviation, such as "PV output", keeps its capitals. */
export const inSentence = ({ title }) => title.replace(/^\p{Lu}(?=\p{Ll})/u, (initial) => initial.toLowerCase());

/** Such as "Temperature" or "Precipitation, 24 h total". */
export function fullTitleOf({ title, statistic, period }) {
  if (statistic === "point") return title;
  const span = period?.replace(/^1d$/, "24h").replace(/(\d)([a-z])/g, "$1\u00a0$2");
  const word = statistic === "sum" ? "total" : statistic;
  const isSaid = title.toLowerCase().split(" ").includes(word);
  const details = [span, !isSaid && word].filter(Boolean).join(" ");
  return details ? `${title}, ${details}` : title;
}

/** The variables that have a run. The core ones stand together, where the product declares the first of them. */
export function issuedVariables({ variables }) {
  const issued = variables.filter((variable) => variable.latest_init_time);
  const core = CORE.flatMap((name) => issued.filter((variable) => variable.name === name));
  const ordered = issued.filter((variable) => !isCore(variable));
  ordered.splice(issued.findIndex(isCore), 0, ...core);
  return ordered;
}
