// Times in the viewer's zone.

import { niceStep } from "./charts/scales.js";

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

const LOCALE = navigator.language.match(/^en-[A-Z]{2}/)?.[0] ?? "en-GB";
const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { day: "numeric", month: "short" };
const formats = new Map();

export const localZone = () => Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC";

export function isZone(timeZone) {
  try {
    return Boolean(timeZone && new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

export class Clock {
  constructor(zone) {
    this.zone = zone;
  }

  format(time, parts, locale = LOCALE) {
    const name = JSON.stringify([this.zone, parts, locale]);
    if (!formats.has(name)) formats.set(name, new Intl.DateTimeFormat(locale, { ...parts, timeZone: this.zone }));
    return formats.get(name).format(new Date(time));
  }

  time(time) {
    return this.format(time, TIME);
  }

  date(time) {
    return this.format(time, DATE);
  }

  /** Near the present with the weekday, and otherwise with the year. */
  moment(time) {
    const near = Math.abs(new Date(time) - Date.now()) < 120 * DAY;
    const day = this.format(time, { ...DATE, ...(near ? { weekday: "short" } : { year: "numeric" }) });
    return `${day.replace(/^(\D+?),/, "$1")}, ${this.time(time)}`;
  }

  zoned(time) {
    const zone = this.format(time, { hour: "2-digit", hourCycle: "h23", timeZoneName: "short" }).replace(/^\d+\s*/, "");
    return `${this.moment(time)} ${zone}`;
  }

  isToday(time) {
    return Math.floor(this.#wall(time) / DAY) === Math.floor(this.#wall(Date.now()) / DAY);
  }

  midnights(start, end) {
    return this.#daysOrHours(start, end, DAY).map(({ value }) => value);
  }

  /** At most about `most` round local times in a span, with their labels. */
  ticks(start, end, most) {
    const gap = (end - start) / most;
    return gap > 14 * DAY ? this.#months(start, end, gap) : this.#daysOrHours(start, end, gap);
  }

  #daysOrHours(start, end, gap) {
    const step = HOUR * [1, 3, 6, 12, 24, 48, 72, 120, 168, 336].find((hours) => hours * HOUR >= gap);
    const ticks = [];
    for (let wall = Math.ceil(this.#wall(start) / step) * step; wall <= this.#wall(end); wall += step) {
      const time = this.instant(wall);
      ticks.push({ value: time, label: wall % DAY ? this.time(time) : this.date(time) });
    }
    return ticks;
  }

  #months(start, end, gap) {
    const least = gap / (31 * DAY);
    const step = [1, 2, 3, 6].find((months) => months >= least) ?? 12 * niceStep(Math.max(least / 12, 1));
    const first = new Date(this.#wall(start));
    const ticks = [];
    for (let month = step * Math.ceil((12 * first.getUTCFullYear() + first.getUTCMonth()) / step); ; month += step) {
      const time = this.instant(Date.UTC(Math.floor(month / 12), month % 12));
      if (time > end) return ticks;
      const label = this.format(time, month % 12 ? { month: "short" } : { year: "numeric" });
      if (time >= start) ticks.push({ value: time, label });
    }
  }

  /** What the zone's clocks show, as if it were UTC. */
  #wall(time) {
    const parts = { year: "numeric", month: "numeric", day: "numeric", ...TIME };
    const [month, day, year, hour, minute] = this.format(time, parts, "en-US").match(/\d+/g).map(Number);
    return Date.UTC(year, month - 1, day, hour, minute);
  }

  /** When the zone's clocks show this. The second pass finds the right offset near a clock change. */
  instant(wall) {
    const guess = 2 * wall - this.#wall(wall);
    return wall - (this.#wall(guess) - guess);
  }
}

export const leadName = (hours) => (hours > 120 && hours % 24 === 0 ? `+${hours / 24}\u00a0d` : `+${hours}\u00a0h`);

/** Of a duration as the API writes it, such as "6h", or null. */
export function duration(text) {
  const [, number, unit] = /^([\d.]+)(min|h|d|w)$/.exec(text) ?? [];
  return unit ? number * { min: HOUR / 60, h: HOUR, d: DAY, w: 7 * DAY }[unit] : null;
}

export function age(time) {
  const hours = (Date.now() - new Date(time)) / HOUR;
  const span = Math.abs(hours);
  const [number, unit] =
    span < 1
      ? [span * 60, "min"]
      : span < 48
        ? [span, "h"]
        : span < 17_532
          ? [span / 24, "days"]
          : [span / 8766, "years"];
  return hours < 0 ? `in ${Math.floor(number)} ${unit}` : `${Math.floor(number)} ${unit} ago`;
}
