// All that the page knows, and its two requests to the server.

const POLL_MS = 250;
const PATIENCE_MS = 10_000;
const NOTICE_MS = 6000;

export const store = {
  // From the server.
  cursor: "",
  atlas: { carriers: [], bodies: [], lines: [], links: [] },
  overview: { bodies: [], lines: [], links: [] },
  status: null,
  inside: null,
  faults: [],
  samples: [],
  log: [],
  marks: [],
  // Chosen here.
  carrier: "power",
  showLinks: null, // until chosen, it depends on the map's size
  body: null,
  selected: null,
  notice: null,
  offline: false,
};

let redraw = () => {};
let askAgain = () => {};

export function change(values) {
  Object.assign(store, values);
  redraw();
}

export function openBody(body) {
  change({ body, selected: null });
  askAgain();
}

export const mayCommand = () => !store.read_only && Boolean(store.status) && !store.status.ended;

/** One request at a time, and the next only after a frame: a slow or hidden page asks less, and nothing queues. */
export async function follow(draw) {
  redraw = draw;
  for (;;) {
    const asked = store.body;
    const news = await fetchNews();
    if (news) absorb(news, asked);
    else change({ offline: true });
    await new Promise((resolve) => {
      askAgain = resolve;
      setTimeout(resolve, news ? POLL_MS : 4 * POLL_MS);
    });
    await new Promise(requestAnimationFrame);
  }
}

async function fetchNews() {
  const query = new URLSearchParams({ cursor: store.cursor });
  if (store.body !== null) query.set("body", store.body);
  try {
    const response = await fetch(`api/state?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

function absorb(news, asked) {
  const unchanged = !news.afresh && !news.samples.length;
  const samples = unchanged
    ? store.samples
    : [...(news.afresh ? [] : store.samples), ...news.samples].slice(-news.most_samples);
  if (news.afresh) store.selected = null;
  const { carriers } = news.atlas ?? store.atlas;
  if (!carriers.includes(store.carrier)) store.carrier = carriers[0] ?? store.carrier;
  if (asked === store.body && !news.inside) store.body = null;
  change({ ...news, samples, offline: false });
}

/** Resolves to whether the agents took the command. Whatever else there is to say becomes a notice. */
export async function send(command) {
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("api/command", { method: "POST", headers, body: JSON.stringify(command) });
    if (!response.ok) return tell(await response.text(), "bad");
    const answer = await response.json();
    if (answer.event === "refused") return tell(`Refused: ${answer.reason}`, "bad");
    if (answer.event === "queued") tell(`Queued for round ${answer.due}. Step or resume to get there.`, "plain");
    askAgain();
    return true;
  } catch {
    return tell("The command may not have been sent: the dashboard's server does not answer.", "bad");
  }
}

function tell(text, tone) {
  const notice = { text, tone };
  change({ notice });
  setTimeout(() => store.notice === notice && change({ notice: null }), NOTICE_MS);
  return false;
}
