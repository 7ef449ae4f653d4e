// The page's state, and its two requests to the server: polling for updates, and sending a command.

const POLL_MS = 250;
const TIMEOUT_MS = 10_000;
const NOTICE_MS = 6000;

export const store = {
  // From the server.
  cursor: "",
  topology: { carriers: [], bodies: [], lines: [], links: [] },
  overview: { bodies: [], lines: [], links: [] },
  status: null,
  inside: null,
  faults: [],
  samples: [],
  log: [],
  marks: [],
  // Set by the page itself.
  carrier: "power",
  showLinks: null, // until chosen, it depends on the map's size
  body: null,
  selected: null,
  notice: null,
  offline: false,
};

let redraw = () => {};
let pollNow = () => {};

export function change(values) {
  Object.assign(store, values);
  redraw();
}

export function openBody(body) {
  change({ body, selected: null });
  pollNow();
}

export const canSend = () => !store.read_only && Boolean(store.status) && !store.status.ended;

/** Polls for ever. Each request waits for a repaint, so a slow or hidden page asks less often and nothing queues. */
export async function poll(draw) {
  redraw = draw;
  for (;;) {
    const requestedBody = store.body;
    const update = await fetchUpdate();
    if (update) applyUpdate(update, requestedBody);
    else change({ offline: true });
    await new Promise((resolve) => {
      pollNow = resolve;
      setTimeout(resolve, update ? POLL_MS : 4 * POLL_MS);
    });
    await new Promise(requestAnimationFrame);
  }
}

async function fetchUpdate() {
  const query = new URLSearchParams({ cursor: store.cursor });
  if (store.body !== null) query.set("body", store.body);
  try {
    const response = await fetch(`api/state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

/** Merges an answer of `api/state`. It has `atlas`, the topology, only if that has changed. */
function applyUpdate({ atlas: topology = store.topology, afresh: restarted, ...update }, requestedBody) {
  const unchanged = !restarted && !update.samples.length;
  const samples = unchanged
    ? store.samples
    : [...(restarted ? [] : store.samples), ...update.samples].slice(-update.most_samples);
  if (restarted) store.selected = null;
  const { carriers } = topology;
  if (!carriers.includes(store.carrier)) store.carrier = carriers[0] ?? store.carrier;
  if (requestedBody === store.body && !update.inside) store.body = null;
  change({ ...update, topology, samples, offline: false });
}

/** Sends a command, and resolves to whether the agents accepted it. A refusal, delay or error is shown as a notice. */
export async function send(command) {
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("api/command", { method: "POST", headers, body: JSON.stringify(command) });
    if (!response.ok) return showNotice(await response.text(), "bad");
    const answer = await response.json();
    if (answer.event === "refused") return showNotice(`Refused: ${answer.reason}`, "bad");
    if (answer.event === "queued") showNotice(`Queued for round ${answer.due}. Step or resume to get there.`, "plain");
    pollNow();
    return true;
  } catch {
    return showNotice("The command may not have been sent: the dashboard's server does not answer.", "bad");
  }
}

function showNotice(text, tone) {
  const notice = { text, tone };
  change({ notice });
  setTimeout(() => store.notice === notice && change({ notice: null }), NOTICE_MS);
  return false;
}
