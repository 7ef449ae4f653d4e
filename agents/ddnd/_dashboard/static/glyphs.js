// The symbols on the map, and their legend. Each state has a shape of its own, so that none depends on colour.

import { html } from "./html.js";
import { shorten } from "./format.js";

/** A curve between two points, whose middle lies `offset` to the left of the straight line. */
export function curve([x1, y1], [x2, y2], offset = 0) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  const [nx, ny] = [(y2 - y1) / length, (x1 - x2) / length];
  const aside = (by) => [(x1 + x2) / 2 + nx * by, (y1 + y2) / 2 + ny * by];
  const angle = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  return {
    path: `M${x1},${y1}Q${aside(2 * offset)} ${x2},${y2}`,
    middle: aside(offset),
    beside: (by) => aside(offset + by),
    angle,
  };
}

const LINK_SIGNS = {
  ok: "M-2.4,0a2.4,2.4 0 1 0 4.8,0a2.4,2.4 0 1 0 -4.8,0",
  cut: "M-4,-4L4,4M-4,4L4,-4",
  lossy: "M-6,2L-3,-3L0,3L3,-3L6,2",
};

/** A communication link: ok, cut, lossy, or idle because an end is dead. */
export function Link({ route, state, size = 1, title, ...button }) {
  const faulty = state === "cut" || state === "lossy";
  return html`<g class="link ${state}" ...${button}>
    ${title && html`<title>${title}</title>`}
    <path class="hit-area" d=${route.path} />
    <path class="wire" d=${route.path} />
    <g transform="translate(${route.middle}) scale(${faulty ? Math.max(size, 0.75) : size})">
      <circle class="badge" r=${faulty ? 10 : 7} />
      <path class="sign" d=${LINK_SIGNS[state] ?? ""} />
    </g>
  </g>`;
}

/** A physical line: ok, congested, tripped, or idle because its routers cannot reach each other. */
export function Line({ route, state, width, backwards, arrow, size = 1, label, labelAt, title, ...button }) {
  const head = 2.5 + 3 * size + 0.65 * width;
  return html`<g class="line ${state}" ...${button}>
    ${title && html`<title>${title}</title>`}
    <path class="hit-area" d=${route.path} />
    ${state === "congested" && html`<path class="casing" d=${route.path} stroke-width=${width + 2 + 3 * size} />`}
    <path class="pipe" d=${route.path} stroke-width=${width} />
    <g transform="translate(${route.middle}) rotate(${route.angle + (backwards ? 180 : 0)})">
      ${arrow && html`<path class="arrow" d="M${1.2 * head},0L${-head},${-head}L${-0.45 * head},0L${-head},${head}Z" />`}
      ${state === "congested" && html`<path class="stop" d="M${1.2 * head + 1},${-head}V${head}" />`}
    </g>
    ${
      state === "tripped" &&
      html`<g transform="translate(${route.middle}) scale(${Math.max(size, 0.75)})">
      <rect class="badge" x="-14" y="-10" width="28" height="20" rx="3" />
      <path class="sign" d="M-14,3H-7L6,-5M7,3H14" />
    </g>`
    }
    ${label && html`<text class="label" x=${labelAt[0]} y=${labelAt[1]}>${label}</text>`}
  </g>`;
}

/** A body or an agent: ok, islanded, dead, or silent because its process has stopped. `shade` is from 0 to 1. */
export function Node({ at, radius, state, shade = 0, name, value, note, warning, title, ...button }) {
  const gone = state === "dead" || state === "silent";
  const arm = radius * 0.7;
  const legible = radius >= 13;
  // With no value to show, a name may take two lines.
  const words = !name ? [] : value === undefined && name.length > 7 ? name.split(/(?<=[-_ ])/) : [name];
  const nameFits = words.length <= 2 && words.every((word) => [...word].length <= (value === undefined ? 7 : 5));
  const nameSize = Math.min(14, radius * (value === undefined ? 0.47 : 0.5));
  return html`<g class="node ${state}" transform="translate(${at})" ...${button}>
    ${title && html`<title>${title}</title>`}
    ${state === "islanded" && html`<circle class="island-ring" r=${radius * 1.12 + 3} />`}
    <circle class="disc" r=${radius} />
    ${!gone && html`<circle class="shade" r=${radius} fill-opacity=${0.06 + 0.5 * shade} />`}
    ${state === "dead" && html`<path class="cross" d="M${-arm},${-arm}L${arm},${arm}M${-arm},${arm}L${arm},${-arm}" />`}
    ${
      legible &&
      nameFits &&
      words.map(
        (word, i) => html`
      <text class="name" y=${value ? -0.36 * radius : nameSize * (i - (words.length - 1) / 2)}
        font-size=${nameSize}>${word}</text>`,
      )
    }
    ${legible && value && html`<text class="value" y=${nameFits ? 0.24 * radius : 0}
      font-size=${radius * (value.length > 5 ? 0.42 : radius < 24 ? 0.6 : 0.48)}>${value}</text>`}
    ${legible && !nameFits && html`<text class="label strong" y=${-1.12 * radius - 11}>
      ${shorten(name, Math.round(radius * 0.7))}
    </text>`}
    ${note && radius >= 22 && html`<text class="label note" y=${1.12 * radius + 13}>${note}</text>`}
    ${
      warning &&
      html`<g class="warning" transform="translate(${0.8 * radius},${-0.8 * radius}) scale(${radius < 22 ? 0.7 : 1})">
      <path class="badge" d="M0,-11L11,8H-11Z" /><path class="sign" d="M0,-4V1M0,4.5V4.6" />
    </g>`
    }
  </g>`;
}

const SAMPLE = curve([2, 12], [42, 12]);
const LEGEND_SYMBOLS = {
  flow: html`<${Line} route=${SAMPLE} state="ok" width=${4} size=${0.6} arrow />`,
  congested: html`<${Line} route=${SAMPLE} state="congested" width=${4} size=${0.5} arrow />`,
  tripped: html`<${Line} route=${SAMPLE} state="tripped" width=${2} size=${0.7} />`,
  link: html`<${Link} route=${SAMPLE} state="ok" size=${0.8} />`,
  lossy: html`<${Link} route=${SAMPLE} state="lossy" size=${0.8} />`,
  cut: html`<${Link} route=${SAMPLE} state="cut" size=${0.8} />`,
  islanded: html`<${Node} at=${[12, 12]} radius=${6} state="islanded" />`,
  dead: html`<${Node} at=${[12, 12]} radius=${8} state="dead" />`,
  "fault inside": html`<${Node} at=${[9, 15]} radius=${7} state="ok" warning />`,
};

export function Legend({ keys = Object.keys(LEGEND_SYMBOLS) }) {
  return html`<ul class="legend" aria-label="Legend">
    ${keys.map((key) => html`<li>
      <svg width=${LEGEND_SYMBOLS[key].type === Node ? 24 : 44} height="24" aria-hidden="true">
        ${LEGEND_SYMBOLS[key]}
      </svg>${key}
    </li>`)}
  </ul>`;
}
