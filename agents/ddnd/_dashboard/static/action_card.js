// The card that opens on a click on a link, a line or an agent, with the commands that apply to it.

import { Component, createRef, html } from "./html.js";
import { change, canSend, send, store } from "./store.js";
import { bodyOf, capitalise, clamp, degradation, formatNumber, linkName } from "./format.js";

const WINDOW_MARGIN = 8;

export class ActionCard extends Component {
  dialog = createRef();

  componentDidMount() {
    const dialog = this.dialog.current;
    const { x, y } = this.props.selected.at;
    dialog.showModal();
    const { width, height } = dialog.getBoundingClientRect();
    const below = y + 16 + height < innerHeight;
    dialog.style.left = `${clamp(x - width / 2, WINDOW_MARGIN, innerWidth - width - WINDOW_MARGIN)}px`;
    dialog.style.top = `${Math.max(below ? y + 16 : y - 16 - height, WINDOW_MARGIN)}px`;
  }

  render({ selected }) {
    const close = () => this.dialog.current.close();
    const act = (command) => {
      close();
      send(command);
    };
    const Card = selected.link ? LinkCard : selected.line ? LineCard : AgentCard;
    return html`<dialog ref=${this.dialog} aria-labelledby="card-title"
      onClose=${() => store.selected === selected && change({ selected: null })}
      onPointerDown=${({ target }) => target === this.dialog.current && close()}>
      <div class="card">
        <${Card} ...${selected} act=${act} />
        ${store.read_only && html`<p>This dashboard is read-only.</p>`}
        <button class="close plain" aria-label="Close" onClick=${close}>×</button>
      </div>
    </dialog>`;
  }
}

const Title = ({ kind, name }) => html`<h2 id="card-title"><small>${kind}</small> ${name}</h2>`;

/** A number input that keeps what the user has typed while the page is redrawn around it. */
class Field extends Component {
  initial = this.props.initial;

  render({ label, initial, ...input }) {
    return html`<label>
      ${label}<input type="number" min="0" step="any" required defaultValue=${this.initial} ...${input} />
    </label>`;
  }
}

/** Makes a form's submit handler. `use` gets a function that finds an input by its name. */
const submitting = (use) => (event) => {
  event.preventDefault();
  use((name) => event.currentTarget.elements[name]);
};

function LinkCard({ link, act }) {
  const fault = store.faults.find((each) => each.link?.every((agent) => link.includes(agent)));
  const degraded = fault?.do === "degrade" ? fault : null;
  const otherwise = fault ? "Cut: no message gets through." : "It carries messages, not energy.";
  const percentLost = Number((100 * (degraded?.loss ?? 0.3)).toPrecision(6));
  const degrade = (field) => {
    const [loss, delay, jitter] = ["loss", "delay", "jitter"].map((name) => field(name).valueAsNumber);
    act({ do: "degrade", link, loss: loss / 100, delay, jitter });
  };
  return html`
    <${Title} kind="Link" name=${linkName(link)} />
    <p>${degraded ? `Degraded: ${degradation(degraded)}.` : otherwise}</p>
    ${
      canSend() &&
      html`
      <div class="row">
        ${fault && html`<button class="good" onClick=${() => act({ do: "heal", link })}>Heal</button>`}
        ${fault?.do !== "cut" && html`<button class="bad" onClick=${() => act({ do: "cut", link })}>Cut</button>`}
      </div>
      <form onSubmit=${submitting(degrade)}>
        <div class="row">
          <${Field} label="Loss, %" name="loss" max="100" initial=${percentLost} />
          <${Field} label="Delay, rounds" name="delay" step="1" initial=${degraded?.delay ?? 0} />
          <${Field} label="Jitter, rounds" name="jitter" step="1" initial=${degraded?.jitter ?? 0} />
        </div>
        <button>Degrade</button>
      </form>`
    }
  `;
}

function LineCard({ line, act }) {
  const index = store.topology.lines.findIndex(({ name }) => name === line);
  if (index < 0) return html`<${Title} kind="Line" name=${line} />`;
  const found = { ...store.topology.lines[index], ...store.overview.lines[index] };
  const { carrier, from, to, capacity, flow, state } = found;
  const amount = formatNumber(Math.abs(flow), 4, capacity ?? flow);
  const limit = capacity === null ? "with no limit" : `of at most ${capacity}`;
  const flowing = `${amount} from ${flow < 0 ? `${to} to ${from}` : `${from} to ${to}`}, ${limit}.`;
  const texts = {
    ok: flowing,
    congested: `Congested: ${flowing}`,
    tripped: `Tripped: out of service between ${from} and ${to}.`,
    idle: `Idle: the routers of ${from} and ${to} cannot reach each other.`,
  };
  return html`
    <${Title} kind="${capitalise(carrier)} line" name=${line} />
    <p>${texts[state]}</p>
    ${
      canSend() &&
      (state === "tripped"
        ? html`<button class="good" onClick=${() => act({ do: "restore", line })}>Restore</button>`
        : html`<button class="bad" onClick=${() => act({ do: "trip", line })}>Trip</button>`)
    }
  `;
}

const AGENT_TEXTS = {
  ok: "It is taking part in the market.",
  islanded: "Islanded: it cannot reach the rest of the network.",
  dead: "Dead: it sends nothing, and its device is off the grid.",
  silent: "Silent: nothing comes from its process.",
};

function AgentCard({ agent, act }) {
  const found = store.inside?.name === bodyOf(agent) && store.inside.agents.find(({ name }) => name === agent);
  if (!found) return html`<${Title} kind="Agent" name=${agent} />`;
  return html`
    <${Title} kind=${found.kind === "chp" ? "CHP" : capitalise(found.kind)} name=${agent} />
    <p>${AGENT_TEXTS[found.state]}</p>
    ${
      canSend() &&
      html`
      ${found.kind === "load" && html`<${LoadForm} agent=${agent} outputs=${found.outputs} act=${act} />`}
      ${
        found.state === "dead"
          ? html`<button class="good" autofocus onClick=${() => act({ do: "revive", agent })}>Revive</button>`
          : html`<button class="bad" onClick=${() => act({ do: "kill", agent })}>Kill</button>`
      }`
    }
  `;
}

/** Only the carriers that were edited are sent, since a number replaces a profile for the rest of the run. */
function LoadForm({ agent, outputs, act }) {
  const tidy = (value) => Number(value.toPrecision(10)) + 0;
  const submit = (field) => {
    const values = {};
    for (const { carrier } of outputs) {
      const [least, most] = [field(`${carrier}-least`), field(`${carrier}-most`)];
      if ([least, most].some((input) => input && input.value !== input.defaultValue)) {
        values[carrier] = { must_run: least.valueAsNumber, max: most?.valueAsNumber ?? null };
      }
    }
    act({ do: "set", agent, values });
  };
  const scale =
    (factor) =>
    ({ currentTarget }) => {
      for (const input of currentTarget.form.querySelectorAll("input")) {
        input.value = Number((factor * input.valueAsNumber).toPrecision(4));
      }
    };
  return html`<form onSubmit=${submitting(submit)}>
    ${outputs.map(
      ({ carrier, low, high }) => html`<div class="row">
      <${Field} label="${capitalise(carrier)}, must run" name="${carrier}-least" initial=${tidy(-high)} />
      ${low < high && html`
        <${Field} label="${capitalise(carrier)}, at most" name="${carrier}-most" initial=${tidy(-low)} />`}
    </div>`,
    )}
    <div class="row">
      <button type="button" onClick=${scale(0.8)}>−20 %</button>
      <button type="button" onClick=${scale(1.2)}>+20 %</button>
      <button class="main">Change load</button>
    </div>
  </form>`;
}
