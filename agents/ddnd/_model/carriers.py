"""The three energy carriers, in the order that every vector uses."""

from typing import Literal

Carrier = Literal["power", "heat", "gas"]
CARRIERS: tuple[Carrier, ...] = ("power", "heat", "gas")
POWER, HEAT, GAS = range(3)

Vector = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)
