// The switches that apply to the whole page: the carrier, and the view of the charts.

import { carrierStyle } from "../carriers.js";
import { capitalise } from "../format.js";
import { html } from "../html.js";
import { change, chooseCarrier, shownView, store } from "../store.js";

export function Toolbar() {
  return html`<nav class="toolbar">
    <div class="switch" role="group" aria-label="Carrier">
      ${store.topology.carriers.map(
        (carrier, i) => html`
        <button style=${carrierStyle(carrier)} title=${i < 9 ? `Key: ${i + 1}` : null}
          aria-pressed=${String(carrier === store.carrier)} onClick=${() => chooseCarrier(carrier)}>
          ${capitalise(carrier)}
        </button>`,
      )}
    </div>
    <div class="switch" role="group" aria-label="View">
      ${["timeline", "convergence"].map(
        (view) => html`
        <button title="Key: V" aria-pressed=${String(view === shownView())} onClick=${() => change({ view })}>
          ${capitalise(view)}
        </button>`,
      )}
    </div>
  </nav>`;
}
