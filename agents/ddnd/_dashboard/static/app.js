// The entry point: lays out the page, and starts polling the server.

import { Convergence } from "./convergence/convergence.js";
import { html, render } from "./html.js";
import { BodyView } from "./map/body_view.js";
import { MapView } from "./map/map.js";
import { ActionCard } from "./panels/action_card.js";
import { Alerts, describeOutage, describeWait } from "./panels/alerts.js";
import { Header } from "./panels/header.js";
import { Faults, Log } from "./panels/sidebar.js";
import { Toolbar } from "./panels/toolbar.js";
import { handleShortcut } from "./shortcuts.js";
import { poll, shownView, store } from "./store.js";
import { Timeline } from "./timeline/timeline.js";
import { Tooltip } from "./tooltip.js";

/** A map of more bodies than this gets the page's whole height. */
const LARGE_MAP = 100;

function App() {
  const { status, topology, selected, notice } = store;
  const content =
    status && topology.bodies.length > 0
      ? html`<${Toolbar} /><${Alerts} /><${Run} />`
      : html`<p class="waiting" role="status">${describeWait()}</p>`;
  return html`
    <${Header} />
    ${content}
    ${selected && html`<${ActionCard} key=${JSON.stringify(selected)} selected=${selected} />`}
    <div class="notices" aria-live="polite">${notice && html`<p class=${notice.tone}>${notice.text}</p>`}</div>
    <${Tooltip} />
  `;
}

function Run() {
  const view = shownView();
  const classes = [
    `with-${view}`,
    store.topology.bodies.length > LARGE_MAP && "large-map",
    describeOutage() && "stale",
  ];
  return html`<main class=${classes.filter(Boolean).join(" ")}>
    <section class="stage panel"><${store.body === null ? MapView : BodyView} /></section>
    <${view === "timeline" ? Timeline : Convergence} />
    <aside><${Faults} /><${Log} entries=${store.log} periods=${store.status.periods} /></aside>
  </main>`;
}

addEventListener("keydown", handleShortcut);

poll(() => {
  document.title = store.run ? `${store.run} · ddnd` : "ddnd";
  render(html`<${App} />`, document.getElementById("app"));
});
