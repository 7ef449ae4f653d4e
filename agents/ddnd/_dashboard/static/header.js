// The run's name, status, round and period, and the controls for its pace.

import { html } from "./html.js";
import { canSend, send, store } from "./store.js";
import { STATUS_NAMES, withCommas } from "./format.js";

const PACES = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000];

export const togglePause = () => send({ do: store.status.paused ? "resume" : "pause" });
export const step = (rounds) => send({ do: "step", rounds });

export function Header() {
  const { status, run } = store;
  return html`<header class="top">
    <h1>
      <img src="static/icon.svg" alt="" /><span>${run ?? "ddnd"}</span>${status && html`<small>${status.algorithm}</small>`}
    </h1>
    ${
      status &&
      html`<div class="progress">
      <span class="status ${status.status}" role="status">${describe(status)}</span>
      <span>Round <b id="round">${withCommas(status.round)}</b></span>
      <span title="Periods count from 0">
        Period <b>${status.period}</b>${status.periods > 1 && ` of 0–${status.periods - 1}`}
      </span>
    </div>`
    }
    ${canSend() && html`<${Pacing} ...${status} />`}
    ${store.read_only && html`<span class="pacing">Read-only</span>`}
  </header>`;
}

function describe({ status, ended, paused }) {
  if (paused && !ended) return status === "running" ? "Paused" : `${STATUS_NAMES[status]}, paused`;
  return STATUS_NAMES[status] + (ended ? ", ended" : "");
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
    <select aria-label="Pace" onChange=${choose}>
      ${pace === null && html`<option selected disabled>no limit</option>`}
      ${paces.map((each) => html`<option key=${each} value=${each} selected=${each === pace}>
        ${withCommas(each)} ${each === 1 ? "round" : "rounds"}/s
      </option>`)}
    </select>
  </div>`;
}
