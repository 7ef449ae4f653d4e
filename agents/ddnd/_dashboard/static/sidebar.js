// The sidebar: the active faults, each with a button to undo it, and the event log.

import { Component, html } from "./html.js";
import { canSend, send, store } from "./store.js";
import { shortLinkName, degradation, linkName, REPAIRS, STATUS_NAMES, VERBS_DONE, withCommas } from "./format.js";

const UNDO = { cut: "heal", degrade: "heal", kill: "revive", trip: "restore", set: "unset" };

export function Faults() {
  const { faults } = store;
  return html`<section class="faults panel" aria-label="Active faults">
    <header>
      <h2>Active faults ${faults.length > 0 && html`<span class="count">${faults.length}</span>`}</h2>
      ${canSend() && faults.length > 1 && html`<button onClick=${() => send({ do: "reset" })}>Undo all</button>`}
    </header>
    <ul>
      ${faults.map((fault) => {
        const { link, agent, line } = fault;
        const subject = link ? linkName(link) : (agent ?? line);
        const undo = () => send({ do: UNDO[fault.do], link, agent, line });
        return html`<li key="${fault.do}/${subject}">
          <div>
            <b>${VERBS_DONE.get(fault.do)}</b> ${shortLinkName(subject)}
            <small>${[`round ${withCommas(fault.round)}`, degradation(fault)].filter(Boolean).join(", ")}</small>
          </div>
          ${canSend() && html`<button aria-label="Undo ${fault.do} ${subject}" onClick=${undo}>Undo</button>`}
        </li>`;
      })}
      ${!faults.length && html`<li class="empty">
        None.${canSend() && " Click a link, a line or a body to break something."}
      </li>`}
    </ul>
  </section>`;
}

export class Log extends Component {
  shouldComponentUpdate({ entries, periods }) {
    return entries !== this.props.entries || periods !== this.props.periods;
  }

  render({ entries, periods }) {
    return html`<section class="log panel" aria-label="Events">
      <header><h2>Events</h2></header>
      <ol tabindex="0">
        ${[...entries].reverse().map(
          (entry) => html`<li key=${entry.serial} class=${toneOf(entry)}>
          <span class="round" title="Round">${withCommas(entry.round)}</span>
          <span>
            ${sentence(entry, periods)}${entry.more > 0 && html` <small>and ${withCommas(entry.more)} more</small>`}
          </span>
        </li>`,
        )}
        ${!entries.length && html`<li class="empty">Nothing has happened since the dashboard joined.</li>`}
      </ol>
    </section>`;
  }
}

function toneOf({ kind, verb }) {
  if (kind === "converged" || (kind === "applied" && REPAIRS.has(verb))) return "good";
  const failures = ["refused", "infeasible", "unroutable", "not_converged", "duplicate"];
  return failures.includes(kind) || (kind === "applied" && Object.hasOwn(UNDO, verb)) ? "bad" : "";
}

function sentence({ kind, verb, subject, detail, period }, periods) {
  switch (kind) {
    case "applied":
      return `${VERBS_DONE.get(verb) ?? verb} ${shortLinkName(subject)}${detail && `: ${detail}`}`;
    case "queued":
      return `Queued for round ${detail}: ${verb} ${shortLinkName(subject)}`;
    case "queued_by_period":
      return `Queued for period ${detail}: ${verb} ${shortLinkName(subject)}`;
    case "refused":
      return `Refused ${`${verb} ${subject}`.trim() || "a command"}: ${detail}`;
    case "lost":
      return `${subject} lost ${detail}`;
    case "found":
      return `${subject} found ${detail}`;
    case "running":
      return "Prices are moving again";
    case "no_solution":
      return `${subject} finds no solution`;
    case "diverged":
      return `The numbers of ${subject} have grown without bound`;
    case "absent":
      return `The process of ${subject} has gone`;
    case "waiting":
      return `Waiting for ${subject}`;
    case "rejoined":
      return `${subject} rejoined`;
    case "reconnected":
      return "Agents reconnected to the broker";
    case "already_ended":
      return `This run has already ended as ${detail}. Waiting in case its other processes start again`;
    case "duplicate":
      return `A second process claims to be ${subject}`;
    case "dropped":
      return `Messages dropped: ${detail}`;
    default:
      if (!Object.hasOwn(STATUS_NAMES, kind)) return `${kind} ${subject} ${detail}`;
      return STATUS_NAMES[kind] + (periods > 1 ? ` in period ${period}` : "");
  }
}
