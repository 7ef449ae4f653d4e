// The run's name, status, time and round, and the controls for its pace.

import { dayAndTime } from "../clock.js";
import { html } from "../html.js";
import { canSend, send, store } from "../store.js";
import { STATUS_NAMES, withCommas } from "../format.js";

const PACES = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000];

export const togglePause = () => send({ do: store.status.paused ? "resume" : "pause" });
export const step = (rounds) => send({ do: "step", rounds });

export function Header() {
  const { status, run } = store;
  return html`<header class="top">
    <h1>
      <img src="static/icon.svg" alt="" /><span>${run ?? "ddnd"}</span>
      ${status && html`<small>${status.algorithm}</small>`}
    </h1>
    ${status && html`<${Progress} ...${status} />`}
    ${canSend() && html`<${Pacing} ...${status} />`}
    ${store.read_only && html`<span class="pacing">Read-only</span>`}
  </header>`;
}

function Progress(status) {
  const { round, period, periods, start, paused, ended } = status;
  const pace = store.pace_reached;
  // The devices' limits can rule out a solution long before the agents say so.
  const verdict = status.status === "running" && store.imbalances.length ? "unbalanced" : status.status;
  return html`<div class="progress">
    <span class="status ${verdict}" role="status">${describe(verdict, status)}</span>
    ${
      (periods > 1 || start) &&
      html`<span title="Periods count from 0">
      <b id="clock">${dayAndTime(period)}</b>
      ${periods > 1 && html` <small class="period">period ${period} of 0–${periods - 1}</small>`}
    </span>`
    }
    <span>
      Round <b id="round">${withCommas(round)}</b>${" "}
      ${
        pace !== null &&
        !paused &&
        !ended &&
        html`<small id="pace-reached" title="The pace that the run reaches">
        at ${withCommas(Number(pace.toPrecision(2)))}/s
      </small>`
      }
    </span>
  </div>`;
}

function describe(verdict, { ended, paused }) {
  const name = verdict === "unbalanced" ? "Cannot balance" : STATUS_NAMES[verdict];
  if (paused && !ended) return verdict === "running" ? "Paused" : `${name}, paused`;
  return name + (ended ? ", ended" : "");
}

function Pacing({ paused, pace }) {
  const paces = [...new Set([...PACES, pace ?? 1])].sort((a, b) => a - b);
  const choose = ({ target }) => send({ do: "pace", rounds_per_second: Number(target.value) });
  return html`<div class="pacing">
    <button class="toggle ${paused ? "main" : ""}" title="Key: P" onClick=${togglePause}>
      ${paused ? "Resume" : "Pause"}
    </button>
    <button title="One round. Key: S" onClick=${() => step(1)}>Step</button>
    <button aria-label="Step 10 rounds" title="Ten rounds" onClick=${() => step(10)}>+10</button>
    <select aria-label="Pace" title="The most rounds in a second" onChange=${choose}>
      ${pace === null && html`<option selected disabled>no limit</option>`}
      ${paces.map(
        (each) => html`<option key=${each} value=${each} selected=${each === pace}>
        up to ${withCommas(each)}/s
      </option>`,
      )}
    </select>
  </div>`;
}
