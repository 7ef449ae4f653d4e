// The entry point: lays out the page, binds the keyboard shortcuts, and starts polling the server.

import { ActionCard } from "./action_card.js";
import { BodyView } from "./body_view.js";
import { Charts } from "./charts.js";
import { Header, step, togglePause } from "./header.js";
import { html, render } from "./html.js";
import { MapView, priceRange, showsLinks } from "./map.js";
import { Faults, Log } from "./sidebar.js";
import { canSend, change, openBody, poll, store } from "./store.js";
import { capitalise, CARRIERS, formatNumber } from "./format.js";

function App() {
  const { status, topology, selected, notice } = store;
  const trouble = describeTrouble();
  const ready = status && topology.bodies.length > 0;
  return html`
    <${Header} />
    ${ready && trouble && html`<p class="banner" role="alert">${trouble} The page shows the last known state.</p>`}
    ${
      ready
        ? html`<main class=${trouble ? "stale" : ""}>
          <section class="stage panel ${store.body === null ? store.carrier : ""}">
            ${store.body === null ? html`<${MapBar} /><${MapView} />` : html`<${BodyBar} /><${BodyView} />`}
          </section>
          <${Charts} />
          <aside><${Faults} /><${Log} entries=${store.log} periods=${status.periods} /></aside>
        </main>`
        : html`<p class="waiting" role="status">${describeWait()}</p>`
    }
    ${selected && html`<${ActionCard} key=${JSON.stringify(selected)} selected=${selected} />`}
    <div class="notices" aria-live="polite">${notice && html`<p class=${notice.tone}>${notice.text}</p>`}</div>
  `;
}

function describeTrouble() {
  if (store.offline) return "The dashboard's server does not answer. Trying again…";
  if (store.connected === false) return `The broker at ${store.broker} cannot be reached. Trying again…`;
  return store.quiet && store.status && !store.status.ended
    ? "No agent is publishing. The run may have been stopped."
    : null;
}

function describeWait() {
  if (store.offline || store.connected === false) return describeTrouble();
  if (!store.broker) return "Connecting…";
  return `Waiting for ${store.run ? `the run “${store.run}”` : "a run"} on ${store.broker}…`;
}

function MapBar() {
  const range = priceRange();
  return html`<header>
    <div class="switch" role="group" aria-label="Carrier">
      ${CARRIERS.map(
        (
          carrier,
          i,
        ) => html`<button class=${carrier} title="Key: ${i + 1}" aria-pressed=${String(carrier === store.carrier)}
        disabled=${!store.topology.carriers.includes(carrier)}
        onClick=${() => change({ carrier })}>${capitalise(carrier)}</button>`,
      )}
    </div>
    <label title="Key: L"><input type="checkbox" checked=${showsLinks()} onChange=${toggleLinks} /> Links</label>
    ${range && html`
      <small class="scale">Price ${formatNumber(range[0])}<span class="ramp" />${formatNumber(range[1])}</small>`}
    <form class="find" onSubmit=${openTypedBody}>
      <input name="body" list="bodies" placeholder="Body…" aria-label="Open a body" title="Key: /" autocomplete="off"
        onInput=${({ target }) => target.setCustomValidity("")} />
      <datalist id="bodies">${store.topology.bodies.map((name) => html`<option value=${name} />`)}</datalist>
    </form>
  </header>`;
}

function BodyBar() {
  const index = store.topology.bodies.indexOf(store.body);
  const { prices, state, trouble } = store.overview.bodies[index] ?? { prices: {} };
  return html`<header>
    <button key=${store.body} ref=${focusOnMount} title="Key: Esc" onClick=${closeBody}>← Map</button>
    <h2>${store.body} <small>${[state !== "ok" && state, trouble].filter(Boolean).join(" · ")}</small></h2>
    <div class="prices">
      ${Object.entries(prices).map(([carrier, price]) => html`
        <span class="carrier ${carrier}">${carrier} <b>${formatNumber(price)}</b></span>`)}
    </div>
  </header>`;
}

const focusOnMount = (element) => void (element && queueMicrotask(() => element.focus({ preventScroll: true })));
const toggleLinks = () => change({ showLinks: !showsLinks() });

function closeBody() {
  const index = store.topology.bodies.indexOf(store.body);
  openBody(null);
  // The map is drawn only after its box has been measured.
  const refocus = () => document.querySelectorAll(".map .node")[index]?.focus({ preventScroll: true });
  requestAnimationFrame(() => requestAnimationFrame(refocus));
}

function openTypedBody(event) {
  event.preventDefault();
  const input = event.target.elements.body;
  const typed = input.value.trim();
  const { bodies } = store.topology;
  const body = bodies.includes(typed) ? typed : bodies.find((name) => name.toLowerCase() === typed.toLowerCase());
  if (body) return openBody(body);
  input.setCustomValidity("No body has this name.");
  input.reportValidity();
}

const SHORTCUTS = new Map([
  ...CARRIERS.map((carrier, i) => [
    String(i + 1),
    () => store.topology.carriers.includes(carrier) && change({ carrier }),
  ]),
  ["l", toggleLinks],
  ["/", () => document.querySelector(".find input")?.focus()],
  ["p", () => canSend() && togglePause()],
  ["s", () => canSend() && step(1)],
  ["escape", () => store.body !== null && closeBody()],
]);

addEventListener("keydown", (event) => {
  const act = SHORTCUTS.get(event.key?.toLowerCase());
  const busy = store.selected || event.target.matches("input:not([type=checkbox]), select");
  if (!act || busy || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  act();
});

poll(() => {
  document.title = store.run ? `${store.run} · ddnd` : "ddnd";
  render(html`<${App} />`, document.getElementById("app"));
});
