// What the variables are called, and what sets some apart.

const TITLES = {
  temperature: "Temperature",
  precipitation: "Precipitation",
  wind_speed: "Wind",
  wind_gust: "Gusts",
  wind_direction: "Wind direction",
  cloud_cover: "Cloud cover",
  humidity: "Humidity",
  dew_point: "Dew point",
  pressure: "Pressure",
};

const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** One of those that /v1/weather has. */
export const isUsual = ({ name }) => Object.hasOwn(TITLES, name);

export const titleOf = ({ name }) => (isUsual({ name }) ? TITLES[name] : capital(name.replaceAll("_", " ")));

/** Such as "Temperature" or "Precipitation, 24 h total". */
export function fullTitleOf(variable) {
  const { statistic, period } = variable;
  const span = [
    period?.replace(/^1d$/, "24h").replace(/(\d)([a-z])/g, "$1\u00a0$2"),
    statistic === "sum" ? "total" : statistic,
  ];
  return titleOf(variable) + (statistic === "point" ? "" : `, ${span.join(" ").trim()}`);
}

/** Those that have a run, with what people look for first in front. */
export function issuedVariables({ variables }) {
  const order = [...Object.keys(TITLES), ...variables.map(({ name }) => name)];
  return variables
    .filter((each) => each.latest_init_time)
    .sort((one, other) => order.indexOf(one.name) - order.indexOf(other.name));
}

export const isDirection = ({ name }) => name === "wind_direction";

/** The values that it can take, in these units. */
export function limitsOf({ name }, units) {
  if (["humidity", "cloud_cover"].includes(name)) return [0, 100 / units.scale];
  return ["precipitation", "wind_speed", "wind_gust"].includes(name) ? [0, Infinity] : [-Infinity, Infinity];
}
