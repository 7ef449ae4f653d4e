// Where everything on the map is drawn, in pixels. This changes with the camera and the carrier, but not with prices.

import { bodyOf, clamp } from "../format.js";
import { labelSize, LEGIBLE_RADIUS, LETTER_WIDTH, nameFits, shortName } from "./glyphs.js";
import { LabelPlacer } from "./labels.js";
import { curve, findBend, outwards } from "./routes.js";

/** On a larger map, links are hidden until asked for, and the keyboard reaches links and lines through the bodies. */
export const SMALL_MAP = 20;
/** With more bodies than this in view, lines are straight. */
const MOST_TO_AVOID = 1500;
/** What lies this share of the view beyond its edges is drawn too, so that a drag does not uncover a blank. */
const OVERSCAN = 0.3;
const LINE_HEIGHT = 1.25;
const LONGEST_NOTE = "infeasible".length;
const FLOW_LABEL = { width: 46, height: 15 };

/**
 * `size` scales the marks, from 1 down. A map that `isRoomy` has labels for flows and states. The lists are in the
 * order of the topology, with null for a line or link that is not drawn.
 */
export function mapGeometry(topology, carrier, { places, radius }, camera, width, height) {
  const view = {
    centre: camera.apply([width / 2, height / 2]),
    /** What a zoomed map hides can be dragged into view. */
    canShow: ([x, y]) => camera.k > 1 || (x >= 0 && x <= width && y >= 0 && y <= height),
    draws: (...points) =>
      [width, height].every((extent, axis) => {
        const [low, high] = d3.extent(points, (point) => point[axis]);
        return high > -OVERSCAN * extent && low < (1 + OVERSCAN) * extent;
      }),
  };
  const geometry = {
    radius,
    size: clamp(radius / 30, 0.15, 1),
    isSmall: topology.bodies.length <= SMALL_MAP,
    isRoomy: radius >= (topology.bodies.length > 8 ? 30 : 22),
    bodies: topology.bodies.map((name, i) => {
      const at = camera.apply(places[i]);
      return { name, at, isDrawn: view.draws(at) };
    }),
  };
  const routes = findRoutes(topology, carrier, geometry, view);
  geometry.lines = topology.lines.map((line) => routes.get(line) ?? null);
  geometry.links = topology.links.map((link) => routes.get(link) ?? null);
  if (radius >= LEGIBLE_RADIUS) placeLabels(geometry, view);
  return geometry;
}

/** Two bodies' link and lines bend together: the link outside their first line, and any other lines inside it. */
function findRoutes({ lines, links }, carrier, { bodies, radius, size, isSmall, isRoomy }, view) {
  const placeOf = new Map(bodies.map(({ name, at }) => [name, at]));
  const drawn = bodies.filter(({ isDrawn }) => isDrawn).map(({ at }) => at);
  const surroundings = { obstacles: drawn.length > MOST_TO_AVOID ? [] : drawn, radius, gap: 13 * size, view };
  const pairOf = (names) => names.toSorted().join("/");
  const linesBetween = d3.group(
    lines.filter((line) => line.carrier === carrier),
    ({ from, to }) => pairOf([from, to]),
  );
  const routes = new Map();
  for (const link of links) {
    const names = link.map(bodyOf);
    const [start, end] = names.map((name) => placeOf.get(name));
    if (!view.draws(start, end)) continue;
    const [side, { length }] = [outwards(start, end, view.centre), curve(start, end)];
    const parallel = linesBetween.get(pairOf(names)) ?? [];
    const lineLanes = parallel.map((_, i) => -side * i * Math.min((isRoomy ? 62 : 22) * size, 0.25 * length));
    const linkLane = side * Math.min(4 + 28 * size, 0.2 * length);
    const lanes = isSmall || !parallel.length ? [...lineLanes, linkLane] : lineLanes;
    const { bend, isBlocked } = findBend(start, end, lanes, surroundings);
    routes.set(link, { route: curve(start, end, bend + linkLane, radius), isBlocked });
    parallel.forEach((line, i) => {
      const turn = line.from === names[0] ? 1 : -1;
      const route = curve(placeOf.get(line.from), placeOf.get(line.to), turn * (bend + lineLanes[i]), radius);
      routes.set(line, { route, isBlocked, inwards: -turn * side });
    });
  }
  return routes;
}

/** Gives the bodies and the lines a `labelAt`. A body's is kept free for a note too, so that nothing jumps. */
function placeLabels({ radius, size, isSmall, isRoomy, bodies, lines, links }, view) {
  const placer = new LabelPlacer(view, !isSmall);
  const drawnBodies = bodies.filter(({ isDrawn }) => isDrawn);
  for (const { at } of drawnBodies) placer.avoidDisc(at, radius);
  for (const { route } of [...lines, ...(isSmall ? links : [])].filter(Boolean)) {
    placer.avoidCurve(route);
    if (isRoomy || isSmall) placer.avoidDisc(route.middle, 6 + 8 * size);
  }
  for (const line of isRoomy ? lines.filter(Boolean) : []) {
    const { route, inwards } = line;
    const gap = 12 + 10 * size + 21 * Math.abs(Math.sin((route.angle * Math.PI) / 180));
    const sides = [route.beside(inwards * gap), route.beside(-inwards * gap)];
    line.labelAt = placer.choose(sides, FLOW_LABEL.width, FLOW_LABEL.height);
  }
  for (const body of drawnBodies) {
    const nameLength = nameFits(body.name, radius) ? 0 : shortName(body.name, radius).length;
    const rows = [nameLength, isRoomy && LONGEST_NOTE].filter(Boolean);
    if (!rows.length) continue;
    const [width, height] = [LETTER_WIDTH * d3.max(rows), LINE_HEIGHT * rows.length];
    body.labelAt = placer.around(body.at, 1.12 * radius + 4, width * labelSize(radius), height * labelSize(radius));
  }
}
