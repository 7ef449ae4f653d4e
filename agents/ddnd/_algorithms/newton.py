"""The projected Newton step of (37), for one device.

The projection must use the Hessian's metric: a Newton step clipped in the Euclidean one stops at the
wrong point wherever a limit ties two carriers together. So the step is a small quadratic programme,
solved by exchanging active faces, starting from those of the last call.
"""

from dataclasses import dataclass
from itertools import combinations
from math import inf, sqrt

from ddnd._model.carriers import ZERO, Vector
from ddnd._model.unit import Unit

_AXES: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_ROUNDING = 1e-12
_MOST_EXCHANGES = 200

_Metric = tuple[float, float, float, float]
"""A Hessian: its diagonal, then the power × heat entry."""


class NewtonStep:
    """Minimises a device's quadratic model over its limits."""

    __slots__ = ("_metric", "_point", "_polytope", "_unit")

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._polytope = _Polytope(unit) if unit.faces or unit.coupling else None
        self._metric: _Metric = (1.0, 1.0, 1.0, 0.0)
        self._point = ZERO

    def step(self, at: Vector, price: Vector, stiffness: Vector) -> Vector:
        """Minimise (W's quadratic model at `at`) + ½·Σ stiffness·u² − price·u.

        A positive stiffness is the floor under the Hessian that a linear cost needs.
        """
        unit = self._unit
        if self._polytope:
            return self._polytope.step(price, stiffness)
        point = [0.0, 0.0, 0.0]
        metric = [1.0, 1.0, 1.0, 0.0]
        for carrier in unit.carriers:
            start, low, high = at[carrier], unit.low[carrier], unit.high[carrier]
            _, slope, bend = unit.curves[carrier].expand(start)
            pull = price[carrier] - slope + bend * start
            metric[carrier] = bend = bend + stiffness[carrier]
            point[carrier] = low if pull <= low * bend else high if pull >= high * bend else pull / bend
        self._metric = (metric[0], metric[1], metric[2], 0.0)
        self._point = (point[0], point[1], point[2])
        return self._point

    def sensitivity(self) -> Vector:
        """How far each injection of the last step would move for a unit rise in its own price."""
        if self._polytope:
            return self._polytope.sensitivity()
        low, high = self._unit.low, self._unit.high
        power, heat, gas = (1.0 / self._metric[c] if low[c] < self._point[c] < high[c] else 0.0 for c in range(3))
        return power, heat, gas

    def project(self, point: Vector) -> Vector:
        """The nearest point within the limits, in the Euclidean metric."""
        if self._polytope:
            return self._polytope.minimise((1.0, 1.0, 1.0, 0.0), point)
        low, high = self._unit.low, self._unit.high
        power, heat, gas = (min(max(point[c], low[c]), high[c]) for c in range(3))
        return power, heat, gas


@dataclass(frozen=True, slots=True)
class _Flat:
    """Where some faces meet. Nothing here depends on the metric, so it is worked out once."""

    faces: tuple[int, ...]
    origin: Vector
    directions: tuple[Vector, ...]
    duals: tuple[Vector, ...]
    """Each maps the force that is left at the minimum to one face's multiplier."""


class _Polytope:
    """The step of a device whose cost is quadratic and whose carriers are tied together."""

    __slots__ = ("_active", "_bend", "_coupling", "_flats", "_idle", "_metric", "_rows", "_slack", "_slope")

    def __init__(self, unit: Unit) -> None:
        self._slope, self._bend, self._coupling = unit.gradient(ZERO), unit.curvature(ZERO), unit.coupling
        self._idle = [_AXES[c] for c in range(3) if c not in unit.carriers]
        rows = [(face.normal, face.bound) for face in unit.faces]
        for c in unit.carriers:
            rows += [(_AXES[c], unit.high[c]), (_scaled(_AXES[c], -1.0), -unit.low[c])]
        self._rows: list[tuple[float, float, float, float]] = []
        for normal, bound in rows:
            x, y, z = (normal[c] if c in unit.carriers else 0.0 for c in range(3))
            if length := sqrt(x * x + y * y + z * z):
                self._rows.append((x / length, y / length, z / length, bound / length))
        self._slack = _ROUNDING * max(map(abs, unit.low + unit.high))
        self._flats: dict[tuple[int, ...], _Flat | None] = {}
        self._active = self._subsets((), ())[0]
        self._metric: _Metric = (1.0, 1.0, 1.0, 0.0)

    def step(self, price: Vector, stiffness: Vector) -> Vector:
        bend, slope = self._bend, self._slope
        metric = (bend[0] + stiffness[0], bend[1] + stiffness[1], bend[2] + stiffness[2], self._coupling)
        return self.minimise(metric, (price[0] - slope[0], price[1] - slope[1], price[2] - slope[2]))

    def sensitivity(self) -> Vector:
        still = _Flat((), ZERO, self._active.directions, ())
        power, heat, gas = (_lowest(still, self._metric, _AXES[c])[0][c] for c in range(3))
        return power, heat, gas

    def minimise(self, metric: _Metric, pull: Vector) -> Vector:
        """Minimise ½·uᵀ·metric·u − pull·u. Each exchange raises the minimum, so none repeats."""
        self._metric = metric
        flat = self._active
        point, pressed = _lowest(flat, metric, pull)
        if not pressed:
            flat, point = self._best_of(flat.faces, (), metric, pull)
        for _ in range(_MOST_EXCHANGES):
            x, y, z = point
            worst, broken = self._slack, None
            for row in self._rows:
                a, b, c, bound = row
                if (excess := a * x + b * y + c * z - bound) > worst:
                    worst, broken = excess, row
            if broken is None or (face := self._rows.index(broken)) in flat.faces:
                break
            flat, point = self._best_of(flat.faces, (face,), metric, pull)
        self._active = flat
        return point

    def _best_of(
        self, optional: tuple[int, ...], required: tuple[int, ...], metric: _Metric, pull: Vector
    ) -> tuple[_Flat, Vector]:
        """The minimum under these few faces alone: pressed against its own, and breaking none of the others."""
        rows = [self._rows[face] for face in optional]
        least, best = inf, (self._active, ZERO)
        for flat in self._subsets(optional, required):
            point, pressed = _lowest(flat, metric, pull)
            excess = max((a * point[0] + b * point[1] + c * point[2] - bound for a, b, c, bound in rows), default=0.0)
            badness = max(excess, 0.0) if pressed else 1e300
            if badness < least:
                least, best = badness, (flat, point)
        return best

    def _subsets(self, optional: tuple[int, ...], required: tuple[int, ...]) -> list[_Flat]:
        found = []
        for count in range(len(optional) + 1):
            for chosen in combinations(optional, count):
                faces = tuple(sorted(chosen + required))
                if faces not in self._flats:
                    self._flats[faces] = self._meet(faces)
                if flat := self._flats[faces]:
                    found.append(flat)
        return found

    def _meet(self, faces: tuple[int, ...]) -> _Flat | None:
        """None where the faces are not independent."""
        normals: list[Vector] = [self._rows[face][:3] for face in faces] + self._idle
        if len(normals) > 3:
            return None
        directions: tuple[Vector, ...]
        if not normals:
            directions = _AXES
        elif len(normals) == 1:
            across = _cross(normals[0], _AXES[min(range(3), key=lambda c: abs(normals[0][c]))])
            directions = (across, _cross(normals[0], across))
        else:
            directions = (_cross(normals[0], normals[1]),) if len(normals) == 2 else ()
        first, second, third = normals + list(directions)
        volume = _dot(first, _cross(second, third))
        if abs(volume) < _ROUNDING:
            return None
        inverse = (_cross(second, third), _cross(third, first), _cross(first, second))
        duals = tuple(_scaled(row, 1.0 / volume) for row in inverse[: len(faces)])
        x, y, z = (
            sum(self._rows[face][3] * dual[c] for face, dual in zip(faces, duals, strict=True)) for c in range(3)
        )
        return _Flat(faces, (x + 0.0, y + 0.0, z + 0.0), directions, duals)


def _lowest(flat: _Flat, metric: _Metric, pull: Vector) -> tuple[Vector, bool]:
    """The minimum on a flat, and whether it presses against every one of the flat's faces."""
    p, h, g, d = metric
    x, y, z = flat.origin
    fx, fy, fz = pull[0] - p * x - d * y, pull[1] - d * x - h * y, pull[2] - g * z
    directions = flat.directions
    if len(directions) == 3:
        area = p * h - d * d
        return ((h * fx - d * fy) / area, (p * fy - d * fx) / area, fz / g), True
    if directions:
        # Exact line searches along directions that are conjugate in the metric.
        a, b, c = directions[0]
        ma, mb, mc = p * a + d * b, d * a + h * b, g * c
        bend = a * ma + b * mb + c * mc
        t = (a * fx + b * fy + c * fz) / bend
        x, y, z, fx, fy, fz = x + t * a, y + t * b, z + t * c, fx - t * ma, fy - t * mb, fz - t * mc
        if len(directions) == 2:
            u, v, w = directions[1]
            t = (u * ma + v * mb + w * mc) / bend
            a, b, c = u - t * a, v - t * b, w - t * c
            ma, mb, mc = p * a + d * b, d * a + h * b, g * c
            t = (a * fx + b * fy + c * fz) / (a * ma + b * mb + c * mc)
            x, y, z, fx, fy, fz = x + t * a, y + t * b, z + t * c, fx - t * ma, fy - t * mb, fz - t * mc
    for a, b, c in flat.duals:
        multiplier = a * fx + b * fy + c * fz
        if multiplier < 0.0 and multiplier < -_ROUNDING * (abs(a * pull[0]) + abs(b * pull[1]) + abs(c * pull[2])):
            return (x, y, z), False
    return (x, y, z), True


def _dot(left: Vector, right: Vector) -> float:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


def _cross(left: Vector, right: Vector) -> Vector:
    (a, b, c), (x, y, z) = left, right
    return b * z - c * y, c * x - a * z, a * y - b * x


def _scaled(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor
