// Turns periods into clock time. The scenario's `start` is a wall-clock time, so the browser's time zone plays no part.

import { store } from "./store.js";

const HOUR_MS = 3_600_000;
const [formatTime, formatDate] = ["%H:%M", "%a %-d %b"].map(d3.utcFormat);

/** The start in milliseconds, read as if it were UTC. It is NaN for a run that has none. */
function startTime() {
  const [, day, time = "00:00"] = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?))?/.exec(store.status.start) ?? [];
  return Date.parse(`${day}T${time}Z`);
}

/** The time at which a period begins. A run with no `start` begins at midnight. */
export const dateOf = (period) =>
  new Date((startTime() || 0) + Math.round(period * store.status.period_hours * HOUR_MS));
export const periodAt = (date) => (date - dateOf(0)) / (store.status.period_hours * HOUR_MS);

export const dayName = (date) =>
  Number.isNaN(startTime()) ? `Day ${1 + Math.floor(date / (24 * HOUR_MS))}` : formatDate(date);
export const tickName = (date) => (d3.utcDay(date) < date ? formatTime(date) : dayName(date));
export const timeOfDay = (period) => formatTime(dateOf(period));
export const dayAndTime = (period) => `${dayName(dateOf(period))}, ${timeOfDay(period)}`;

/** The shortest name that tells a period from the run's others: the day is left out if there is only one. */
export function periodName(period) {
  const { periods, period_hours } = store.status;
  return periods * period_hours > 24 ? dayAndTime(period) : timeOfDay(period);
}

/** The present moment, counted in periods. A run that does not follow the clock is in the middle of its period. */
export function now() {
  const { period, progress, ended, status } = store.status;
  return period + (ended && status === "converged" ? 1 : (progress ?? 0.5));
}
