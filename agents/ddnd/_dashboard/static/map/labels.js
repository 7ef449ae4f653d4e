// Finds room for labels, so that they cover no body, no handle and no other label, and as few curves as possible.

/** Below, above, beside, and last of all askew, where a name is easily taken for a neighbour's. */
const DIRECTIONS = [90, 270, 0, 180, 45, 135, 315, 225].map((degrees) => (degrees * Math.PI) / 180);
const [CURVE, SOLID] = [1, 10_000];
const SAMPLE_PIXELS = 9;

export class LabelPlacer {
  /** What is in the way, as boxes with a centre, half a width and height, and a weight. */
  obstacles = [];

  /** With `mayDrop`, a label for which there is no room gets null as its place. */
  constructor(view, mayDrop) {
    this.view = view;
    this.mayDrop = mayDrop;
  }

  avoidDisc([x, y], radius) {
    this.obstacles.push({ x, y, dx: 0.85 * radius, dy: 0.85 * radius, weight: SOLID });
  }

  avoidCurve({ at, length }) {
    const count = Math.min(Math.ceil(length / SAMPLE_PIXELS), 60);
    for (const [x, y] of d3.range(count).map((i) => at(i / count)))
      this.obstacles.push({ x, y, dx: 3, dy: 3, weight: CURVE });
  }

  /** The centre for a label of this size beside a disc, relative to the disc's. */
  around([x, y], radius, width, height) {
    const centres = DIRECTIONS.map((angle) => {
      const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
      return [x + radius * cos + (width / 2) * Math.round(cos), y + radius * sin + (height / 2) * Math.round(sin)];
    });
    const best = this.choose(centres, width, height);
    return best && [best[0] - x, best[1] - y];
  }

  /** The best of these centres for a label of this size, or the first of equals. Later labels avoid it. */
  choose(centres, width, height) {
    const [dx, dy] = [width / 2, height / 2];
    const cost = ([x, y]) => {
      let sum = this.view.canShow([x - dx, y - dy]) && this.view.canShow([x + dx, y + dy]) ? 0 : 10 * SOLID;
      for (const other of this.obstacles) {
        const depth = Math.min(other.dx + dx - Math.abs(other.x - x), other.dy + dy - Math.abs(other.y - y));
        if (depth > 0) sum += other.weight * (1 + depth);
      }
      return sum;
    };
    const [x, y] = d3.least(centres, cost);
    if (this.mayDrop && cost([x, y]) >= SOLID) return null;
    this.obstacles.push({ x, y, dx, dy, weight: SOLID });
    return [x, y];
  }
}
