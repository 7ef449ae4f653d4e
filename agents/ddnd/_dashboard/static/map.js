// The map of bodies, the lines of one carrier, and the routers' links.

import { SizedBox } from "./sized_box.js";
import { curve, Legend, Line, Link, Node } from "./glyphs.js";
import { Component, createRef, html, pressable } from "./html.js";
import { arrange, fit } from "./layout.js";
import { change, openBody, store } from "./store.js";
import { bodyOf, clamp, formatNumber, linkName, usualRange } from "./format.js";

/** On a larger map, links are hidden until asked for, and the keyboard reaches links and lines through the bodies. */
const SMALL_MAP = 20;
/** Prices closer than this share are shaded alike, or rounding noise would look like congestion. */
const SAME_PRICE = 0.005;

export const showsLinks = () => store.showLinks ?? store.topology.bodies.length <= SMALL_MAP;

/** The lowest and the highest price on the map, or null if they are nearly equal. */
export function priceRange() {
  const prices = store.overview.bodies.map((body) => body.prices[store.carrier]).filter(Number.isFinite);
  const [low, high] = usualRange(prices);
  return high - low > SAME_PRICE * Math.max(-low, high) ? [low, high] : null;
}

export function MapView() {
  return html`<${SizedBox} draw=${(width, height) => html`<${Drawing} ...${{ width, height }} />`} /><${Legend} />`;
}

// Kept while a body is open, so that the map comes back as it was left.
let arranged = {};
let fitted = {};
let camera = d3.zoomIdentity;

function placeBodies(width, height) {
  const { topology } = store;
  if (arranged.topology !== topology) {
    arranged = { topology, places: arrange(topology) };
    camera = d3.zoomIdentity;
  }
  if (fitted.topology !== topology || fitted.width !== width || fitted.height !== height) {
    const spacing = Math.sqrt((width * height) / topology.bodies.length);
    const radius = radiusFor(spacing);
    const margin = radius + (radius >= 22 ? 26 : 8);
    const wide = topology.bodies.length <= SMALL_MAP ? Math.min(width, 2.3 * height) : width;
    const places = fit(arranged.places, wide, height, margin, Math.min(0.41 * spacing, 2 * radius));
    fitted = { topology, width, height, spacing, places: places.map(([x, y]) => [x + (width - wide) / 2, y]) };
  }
  return fitted;
}

const radiusFor = (spacing) => clamp(spacing < 70 ? 0.25 * spacing : 17.5 + 0.1 * (spacing - 70), 2, 38);

class Drawing extends Component {
  svg = createRef();
  zoom = d3
    .zoom()
    .scaleExtent([1, 30])
    .clickDistance(4)
    // One finger scrolls the page, until there is somewhere to pan to.
    .filter((event) =>
      event.touches ? event.touches.length > 1 || camera.k > 1 : !event.button && event.type !== "dblclick",
    )
    .on("zoom", ({ transform }) => {
      camera = transform;
      this.forceUpdate();
    });

  componentDidMount() {
    d3.select(this.svg.current).call(this.zoom);
    this.componentDidUpdate();
  }

  componentDidUpdate() {
    this.zoom.translateExtent([
      [0, 0],
      [this.props.width, this.props.height],
    ]);
    if (d3.zoomTransform(this.svg.current) !== camera) this.zoom.transform(d3.select(this.svg.current), camera);
  }

  zoomBy(factor) {
    this.zoom.scaleBy(d3.select(this.svg.current), factor);
  }

  render({ width, height }) {
    const { spacing, places } = placeBodies(width, height);
    const radius = radiusFor(spacing * camera.k);
    const scene = {
      radius,
      size: clamp(radius / 30, 0.2, 1),
      centre: camera.apply([width / 2, height / 2]),
      place: new Map(store.topology.bodies.map((name, i) => [name, camera.apply(places[i])])),
      roomy: radius >= (store.topology.bodies.length > 8 ? 32 : 24),
      small: store.topology.bodies.length <= SMALL_MAP,
    };
    const reveal = (name) => {
      const [x, y] = scene.place.get(name);
      if (x < 0 || y < 0 || x > width || y > height)
        this.zoom.translateTo(d3.select(this.svg.current), ...camera.invert([x, y]));
    };
    const [lineMarks, linkMarks] = [lines(scene), links(scene)];
    return html`
      <svg ref=${this.svg} class="map ${camera.k > 1 ? "zoomed" : ""}" ...${{ width, height }}
        role="group" aria-label="Map">
        <g>${lineMarks}</g>
        <g>${linkMarks}</g>
        <g>${bodies(scene, reveal)}</g>
        <g aria-hidden="true">${!scene.small && [...lineMarks, ...linkMarks].map(signOnTop)}</g>
      </svg>
      <div class="zoom" hidden=${scene.roomy && camera.k === 1}>
        <button aria-label="Zoom in" onClick=${() => this.zoomBy(1.6)}>+</button>
        <button aria-label="Zoom out" onClick=${() => this.zoomBy(1 / 1.6)}>−</button>
      </div>
    `;
  }
}

/** On a crowded map a fault's sign may lie under a body, so it is drawn again above them all. */
function signOnTop(mark) {
  if (!["cut", "lossy", "tripped"].includes(mark?.props.state)) return null;
  const { route, state, size, title, onClick } = mark.props;
  return html`<${mark.type} ...${{ state, size, title, onClick }} width=${0} route=${{ ...route, path: "" }} />`;
}

/** 1 if a curve from one point to the other must bend left to bend away from the centre, else -1. */
function outwards([x1, y1], [x2, y2], [cx, cy]) {
  return (y2 - y1) * (cx - x1) + (x1 - x2) * (cy - y1) > 0 ? -1 : 1;
}

function lines({ place, size, roomy, centre, small }) {
  const shown = store.topology.lines
    .map((line, i) => ({ ...line, ...store.overview.lines[i] }))
    .filter((line) => line.carrier === store.carrier);
  // Widths are relative to the largest flow, unless that is only noise about 0.
  const floor = 0.05 * Math.min(...shown.map((line) => line.capacity || Infinity));
  const largest = Math.max(...shown.map((line) => Math.abs(line.flow)), Number.isFinite(floor) ? floor : 1e-6);
  const between = new Map();
  return shown.map(({ name, from, to, flow, state }) => {
    const pair = [from, to].sort().join("/");
    const parallel = between.get(pair) ?? 0;
    between.set(pair, parallel + 1);
    const ends = [place.get(from), place.get(to)];
    const inwards = -outwards(...ends, centre);
    const route = curve(...ends, inwards * parallel * (roomy ? 62 : 30) * size);
    const share = Math.abs(flow) / largest;
    const width = state === "tripped" || state === "idle" ? 2 : 1 + size + 11 * size * share;
    const amount = formatNumber(Math.abs(flow), 3, largest);
    const label = state === "ok" ? amount : state === "congested" ? `${amount} full` : state;
    const upright = Math.abs(Math.sin((route.angle * Math.PI) / 180));
    const props = {
      ...{ route, state, width, size, backwards: flow < 0, arrow: share > 0.005 },
      label: roomy && label,
      labelAt: route.beside(inwards * (16 + 0.65 * width + upright * 3.5 * label.length)),
      title: `Line ${name}, ${flow < 0 ? `${to} → ${from}` : `${from} → ${to}`}: ${label}`,
    };
    const button = pressable(`Line ${name}, ${state}`, (at) => change({ selected: { line: name, at } }), small);
    return html`<${Line} key=${name} ...${props} ...${button} />`;
  });
}

function links({ place, size, centre, small }) {
  return store.topology.links.map((link, i) => {
    const { state } = store.overview.links[i];
    if (!showsLinks() && state !== "cut" && state !== "lossy") return null;
    const ends = link.map((agent) => place.get(bodyOf(agent)));
    const length = Math.hypot(ends[0][0] - ends[1][0], ends[0][1] - ends[1][1]);
    const route = curve(...ends, outwards(...ends, centre) * Math.min(4 + 28 * size, 0.2 * length));
    const label = `Link ${linkName(link)}, ${state}`;
    const button = pressable(label, (at) => change({ selected: { link, at } }), small);
    return html`<${Link} key=${link.join("/")} ...${{ route, state, size }} title=${label} ...${button} />`;
  });
}

function bodies({ place, radius }, reveal) {
  const range = priceRange();
  return store.topology.bodies.map((name, i) => {
    const { state, prices, down, inner_faults, trouble } = store.overview.bodies[i];
    const price = prices[store.carrier];
    const living = state === "ok" || state === "islanded";
    const note = [state !== "ok" && state, trouble, living && down && `${down} down`].filter(Boolean).join(" · ");
    const props = {
      ...{ name, state, radius, note, at: place.get(name) },
      value: living ? formatNumber(price, radius < 24 ? 3 : 4) : "",
      shade: range && price !== undefined ? clamp((price - range[0]) / (range[1] - range[0]), 0, 1) : 0.15,
      warning: living && Boolean(down || inner_faults || trouble),
      title: `${name}: ${store.carrier} price ${formatNumber(price)}${note && ` (${note})`}`,
    };
    const button = pressable(`Body ${name}, ${state}`, () => openBody(name));
    return html`<${Node} key=${name} ...${props} ...${button} onfocus=${() => reveal(name)} />`;
  });
}
