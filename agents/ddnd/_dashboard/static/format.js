// Formats names, numbers and states for display.

export const CARRIERS = ["power", "heat", "gas"];

export const bodyOf = (agent) => agent.split("/")[0];
export const memberOf = (agent) => agent.slice(agent.indexOf("/") + 1);
export const linkName = (ends) => ends.join(" – ");
/** Between two bodies there is only the routers' link, so the bodies' names are enough. */
export const shortLinkName = (text) => text.replace(/^([^/]+)\/router – ([^/]+)\/router$/, "$1 – $2");
export const capitalise = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const withCommas = (value) => value.toLocaleString("en");
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function shorten(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}

export const scientific = (value, decimals) =>
  value.toExponential(decimals).replaceAll("-", "−").replace("e+0", "").replace("+", "");

/** Formats with the decimals at which `scale` has `digits` digits, as a scenario may be in MW, kW or per-unit. */
export function formatNumber(value, digits = 4, scale = value) {
  if (value === null || value === undefined) return "–";
  const magnitude = Math.floor(Math.log10(Math.abs(scale) || 1));
  if (magnitude > 5 || magnitude < -4) return value ? scientific(value, 1) : "0";
  const text = value.toFixed(Math.max(0, digits - 1 - magnitude));
  return Number(text) ? text.replace("-", "−") : text.replace("-", "");
}

/** The lowest and the highest value, without outliers such as a price that a shortage has driven to its cap. */
export function usualRange(values) {
  const sizes = values.map(Math.abs).sort((a, b) => a - b);
  const bound = 10 * sizes[(sizes.length - 1) >> 1] || Infinity;
  const usual = values.filter((value) => Math.abs(value) <= bound);
  return usual.length ? [Math.min(...usual), Math.max(...usual)] : [0, 0];
}

export function degradation({ loss, delay, jitter, duplicate, one_way }) {
  const percent = (share) => `${Number((100 * share).toPrecision(3))} %`;
  const parts = [
    loss && `${percent(loss)} lost`,
    delay && `delay ${delay}`,
    jitter && `jitter ${jitter}`,
    duplicate && `${percent(duplicate)} repeated`,
    one_way && "one way",
  ];
  return parts.filter(Boolean).join(", ");
}

export const STATUS_NAMES = {
  running: "Running",
  converged: "Converged",
  infeasible: "Infeasible",
  unroutable: "Unroutable",
  not_converged: "Not converged",
};

export const VERBS_DONE = new Map([
  ["cut", "Cut"],
  ["heal", "Healed"],
  ["degrade", "Degraded"],
  ["kill", "Killed"],
  ["revive", "Revived"],
  ["trip", "Tripped"],
  ["restore", "Restored"],
  ["set", "Changed"],
  ["unset", "Changed back"],
  ["join", "Joined"],
  ["reset", "Undid every fault"],
  ["pause", "Paused"],
  ["resume", "Resumed"],
  ["step", "Stepped by"],
  ["pace", "Pace set to"],
]);

/** The commands and events that end a fault. */
export const REPAIRS = new Set(["heal", "revive", "restore", "unset", "reset", "rejoined"]);
