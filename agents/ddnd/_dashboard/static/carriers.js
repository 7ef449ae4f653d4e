// The colours of the run's carriers, and the labels of their units. A unit that the scenario does not name is "".

import { store } from "./store.js";

const BUILT_IN = new Map([
  ["power", "#0072b2"],
  ["heat", "#c85200"],
  ["gas", "#008561"],
]);
const OWN = ["#8e44ad", "#00798c", "#b0306b", "#7a6a00", "#4b56c0", "#7b4b2a"];

/** The style that gives an element the carrier's colour. A user's name is never a class, as it might be ours too. */
export function carrierStyle(carrier) {
  const index = store.topology.carriers.filter((each) => !BUILT_IN.has(each)).indexOf(carrier);
  return { "--carrier": BUILT_IN.get(carrier) ?? OWN[index % OWN.length] };
}

const unitOf = (key) => (Object.hasOwn(store.status.units, key) ? store.status.units[key] : null);
/** As on the command line, a carrier that has no unit of its own takes that of power. */
export const rateUnit = (carrier) => unitOf(carrier) ?? unitOf("power") ?? "";
export const moneyUnit = () => unitOf("money") ?? "";
export const costUnit = () => moneyUnit() && `${moneyUnit()}/h`;

/** The unit of a rate kept up for an hour: kW gives kWh, and kg/h gives kg. */
export function energyUnit(carrier) {
  const rate = rateUnit(carrier);
  if (rate.endsWith("/h")) return rate.slice(0, -2);
  return rate && (rate.endsWith("W") ? `${rate}h` : `${rate}·h`);
}

export function priceUnit(carrier) {
  const [money, energy] = [moneyUnit(), energyUnit(carrier)];
  if (!energy) return "";
  return money ? `${money}/${energy}` : `per ${energy}`;
}
