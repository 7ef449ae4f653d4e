"""A device in one period, reduced to a convex cost over a bounded polytope.

The variable is the injection, Bx − l in the paper: positive for supply, and negative for a load,
must-run included. Every kind of device takes this one form, so no algorithm knows about kinds.
"""

from dataclasses import dataclass
from math import exp

from ddnd._model.carriers import ZERO, Vector


@dataclass(frozen=True, slots=True)
class Curve:
    """The cost of one carrier: Σ polynomial[k]·uᵏ + weight·exp(rate·(u − origin))."""

    polynomial: tuple[float, ...] = ()
    weight: float = 0.0
    rate: float = 0.0
    origin: float = 0.0

    def expand(self, at: float) -> tuple[float, float, float]:
        """The value and the first two derivatives."""
        value = slope = curvature = 0.0
        for coefficient in reversed(self.polynomial):
            curvature = curvature * at + 2.0 * slope
            slope = slope * at + value
            value = value * at + coefficient
        if self.weight:
            term = self.weight * exp(self.rate * (at - self.origin))
            return value + term, slope + self.rate * term, curvature + self.rate * self.rate * term
        return value, slope, curvature


@dataclass(frozen=True, slots=True)
class Face:
    """The half-space normal·u ≤ bound."""

    normal: Vector
    bound: float


@dataclass(frozen=True, slots=True)
class Unit:
    """The cost W and the limits Ω of equations (33) and (34). The default, a router's, injects nothing.

    `low` and `high` are finite, and both are 0 for a carrier that is not in `carriers`.
    A unit with `faces` or `coupling` has a quadratic cost.
    """

    carriers: tuple[int, ...] = ()
    low: Vector = ZERO
    high: Vector = ZERO
    curves: tuple[Curve, Curve, Curve] = (Curve(), Curve(), Curve())
    coupling: float = 0.0
    """The coefficient of power × heat, d in equation (20)."""
    faces: tuple[Face, ...] = ()

    def cost(self, injection: Vector) -> float:
        """The cost W, with its constant terms."""
        separate = sum(curve.expand(at)[0] for curve, at in zip(self.curves, injection, strict=True))
        return separate + self.coupling * injection[0] * injection[1]

    def gradient(self, injection: Vector) -> Vector:
        """∇W: the marginal cost of each carrier."""
        power, heat, gas = (curve.expand(at)[1] for curve, at in zip(self.curves, injection, strict=True))
        return power + self.coupling * injection[1], heat + self.coupling * injection[0], gas

    def curvature(self, injection: Vector) -> Vector:
        """The diagonal of ∇²W. `coupling` is its only other entry."""
        power, heat, gas = (curve.expand(at)[2] for curve, at in zip(self.curves, injection, strict=True))
        return power, heat, gas
