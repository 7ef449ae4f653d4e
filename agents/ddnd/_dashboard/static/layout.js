// Places the bodies on the map. A scenario has no coordinates, so distances on the map follow hops in the network.

import { bodyOf, clamp } from "./format.js";

const MOST_ON_A_CIRCLE = 24;
const MOST_FOR_ALL_PAIRS = 160;

/** Positions in the unit square, with the long axis first. The same network always gets the same map. */
export function arrange({ bodies, links }) {
  const neighbours = adjacency(
    bodies,
    links.map((ends) => ends.map(bodyOf)),
  );
  const nodes = bodies.length <= MOST_ON_A_CIRCLE ? onCircle(neighbours) : byLandmarks(neighbours);
  const simulation = d3.forceSimulation(nodes).stop();
  let ticks = 200;
  if (bodies.length <= MOST_FOR_ALL_PAIRS) {
    const pairs = neighbours.flatMap((_, source) =>
      hopsFrom(source, neighbours)
        .slice(0, source)
        .map((hops, target) => ({ source, target, hops })),
    );
    const pull = Math.min(0.5, 12 / bodies.length);
    simulation.force(
      "hops",
      d3
        .forceLink(pairs)
        .distance(({ hops }) => 30 * hops)
        .strength(({ hops }) => pull / hops ** 2),
    );
  } else {
    ticks = clamp(Math.round(60_000 / bodies.length), 20, 200);
    const edges = neighbours.flatMap((all, source) =>
      all.filter((target) => target < source).map((target) => ({ source, target })),
    );
    simulation.force("links", d3.forceLink(edges));
    simulation.force("apart", d3.forceManyBody().theta(1.2)).force("x", d3.forceX()).force("y", d3.forceY());
  }
  simulation.alphaDecay(1 - 0.01 ** (1 / ticks)).tick(ticks);
  return normalised(nodes);
}

/** Stretches the unit square over the drawing, and then separates the bodies that would overlap. */
export function fit(places, width, height, margin, room) {
  const turned = height > width;
  const nodes = places.map(([long, short]) => {
    const [u, v] = turned ? [short, long] : [long, short];
    return { x: margin + u * (width - 2 * margin), y: margin + v * (height - 2 * margin) };
  });
  const collide = d3.forceCollide();
  const simulation = d3.forceSimulation(nodes).stop().force("room", collide);
  const ticks = nodes.length > 1000 ? 10 : 120;
  for (let tick = 1; tick <= ticks; tick++) {
    collide.radius(room * Math.min(1, (1.3 * tick) / ticks)); // slowly, or neighbours would jump over each other
    simulation.tick();
    for (const node of nodes) {
      node.x = clamp(node.x, margin, width - margin);
      node.y = clamp(node.y, margin, height - margin);
    }
  }
  return nodes.map(({ x, y }) => [x, y]);
}

/** The hops to every node. An unreachable node counts as one hop beyond the furthest reachable one. */
function hopsFrom(start, neighbours) {
  const hops = new Map([[start, 0]]);
  let furthest = 0;
  for (const [node, count] of hops) {
    furthest = count;
    for (const next of neighbours[node]) if (!hops.has(next)) hops.set(next, count + 1);
  }
  return neighbours.map((_, node) => hops.get(node) ?? furthest + 1);
}

/** Each node's place in a depth-first walk. On a circle in this order, rings and trees are untangled. */
export function walkOrder(neighbours) {
  const order = new Map();
  const stack = [...neighbours.keys()].reverse();
  while (stack.length) {
    const node = stack.pop();
    if (order.has(node)) continue;
    order.set(node, order.size);
    stack.push(...[...neighbours[node]].sort((a, b) => b - a));
  }
  return order;
}

/** Each node's neighbours, as indices into `names`. An edge with an end that is not in `names` is left out. */
export function adjacency(names, edges) {
  const index = new Map(names.map((name, i) => [name, i]));
  const neighbours = names.map(() => []);
  for (const [one, other] of edges.filter((ends) => ends.every((name) => index.has(name)))) {
    neighbours[index.get(one)].push(index.get(other));
    neighbours[index.get(other)].push(index.get(one));
  }
  return neighbours;
}

function onCircle(neighbours) {
  const order = walkOrder(neighbours);
  const radius = 12 * Math.sqrt(order.size);
  return neighbours.map((_, node) => {
    const angle = Math.PI * (1 + (2 * order.get(node)) / order.size);
    return { x: radius * Math.cos(angle), y: radius * Math.sin(angle) };
  });
}

/** Starting positions for a large network. The hops from four landmark nodes, chosen far apart, give two axes. */
function byLandmarks(neighbours) {
  const distances = [];
  let nearest = hopsFrom(0, neighbours);
  while (distances.length < 4) {
    const hops = hopsFrom(nearest.indexOf(Math.max(...nearest)), neighbours);
    nearest = distances.length ? nearest.map((count, node) => Math.min(count, hops[node])) : hops;
    distances.push(hops);
  }
  const [west, east, north, south] = distances;
  // A small offset separates nodes that have the same distances to all landmarks.
  return neighbours.map((_, i) => ({
    x: 15 * (west[i] - east[i]) + 4 * Math.cos(i),
    y: 15 * (north[i] - south[i]) + 4 * Math.sin(i),
  }));
}

/** Rotates the layout so that its long axis comes first, and scales it to the unit square. */
function normalised(nodes) {
  const mean = (of) => nodes.reduce((sum, node) => sum + of(node), 0) / nodes.length;
  const [cx, cy] = [mean(({ x }) => x), mean(({ y }) => y)];
  const skew = mean(({ x, y }) => 2 * (x - cx) * (y - cy));
  const angle =
    Math.atan2(
      skew,
      mean(({ x, y }) => (x - cx) ** 2 - (y - cy) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const spread = (values) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    if (high - low < 3) return values.map(() => 0.5);
    // Placing nodes partly by rank spreads a crowded middle out towards the edges.
    const byRank = values.length > MOST_ON_A_CIRCLE ? 0.6 : 0;
    const ranks = new Map([...values].sort((a, b) => a - b).map((value, i) => [value, i / (values.length - 1)]));
    return values.map((value) => byRank * ranks.get(value) + ((1 - byRank) * (value - low)) / (high - low));
  };
  const across = spread(nodes.map(({ x, y }) => y * cos - x * sin));
  return spread(nodes.map(({ x, y }) => x * cos + y * sin)).map((along, i) => [along, across[i]]);
}
