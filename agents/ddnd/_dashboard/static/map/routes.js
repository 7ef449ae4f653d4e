// The curves of lines and links. They bend around other bodies, since a line through a body looks connected to it.

const BENDS = d3.range(1, 11).flatMap((step) => [step / 10, -step / 10]);
/** No curve bends by more than this share of its length. */
const MOST_BEND = 0.32;

/** A curve between two points, whose middle lies `offset` left of the straight line. `trim` shortens each end. */
export function curve([x1, y1], [x2, y2], offset = 0, trim = 0) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  const [nx, ny] = [(y2 - y1) / length, (x1 - x2) / length];
  const point = (along, aside) => [x1 + (x2 - x1) * along + nx * aside, y1 + (y2 - y1) * along + ny * aside];
  const at = (along) => point(along, 4 * along * (1 - along) * offset);
  const cut = Math.min(trim / Math.hypot(length, 4 * offset), 0.5);
  const control = point(0.5, 2 * offset * (cut ** 2 + (1 - cut) ** 2));
  return {
    path: `M${at(cut)}Q${control} ${at(1 - cut)}`,
    middle: at(0.5),
    angle: (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI,
    length,
    at,
    beside: (by) => point(0.5, offset + by),
  };
}

/** 1 if a curve from one point to the other must bend left to bend away from the centre, else -1. */
export function outwards([x1, y1], [x2, y2], [cx, cy]) {
  return (y2 - y1) * (cx - x1) + (x1 - x2) * (cy - y1) > 0 ? -1 : 1;
}

/**
 * The least bend that keeps a `gap` between a bundle of curves and the discs at all `obstacles`, or else the best bend.
 * `lanes` are the curves' own offsets. The bundle `isBlocked` if one of them still touches a disc.
 */
export function findBend(start, end, lanes, { obstacles, radius, gap, view }) {
  const clearance = radius + gap;
  const [dx, dy] = [end[0] - start[0], end[1] - start[1]];
  const length = Math.hypot(dx, dy) || 1;
  const reach = MOST_BEND * length + d3.max(lanes, Math.abs) + clearance;
  const near = [];
  for (const body of obstacles) {
    const [x, y] = [body[0] - start[0], body[1] - start[1]];
    const along = (x * dx + y * dy) / length ** 2;
    const aside = (x * dy - y * dx) / length;
    if (along > 0 && along < 1 && Math.abs(aside) < reach && body !== end) near.push({ along, aside });
  }
  const distance = ({ along, aside }, offset) =>
    Math.abs(aside - 4 * along * (1 - along) * offset) / Math.hypot(1, (4 * offset * (1 - 2 * along)) / length);
  const overlap = (bend, room = clearance) =>
    d3.sum(near, (body) => d3.sum(lanes, (lane) => Math.max(0, room - distance(body, bend + lane)) ** 2));
  if (!overlap(0)) return { bend: 0, isBlocked: false };
  const bends = BENDS.map((share) => share * MOST_BEND * length).filter((bend) =>
    lanes.every((lane) => view.canShow(curve(start, end, bend + lane).middle)),
  );
  const bend = d3.least([0, ...bends], (each) => overlap(each) + 0.3 * gap ** 2 * Math.abs(each / length));
  return { bend, isBlocked: overlap(bend, radius) > 0 };
}
