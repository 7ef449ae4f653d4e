"""The devices of equations (4)–(24), as a scenario file gives them.

A device that validates has a convex, finite cost and a feasible point in every period.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import hypot, inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ddnd._model import limits
from ddnd._model.carriers import CARRIERS, GAS, HEAT, POWER, Vector
from ddnd._model.convexity import check_curve, check_polygon, polygon_faces
from ddnd._model.errors import FieldError, KeyPath
from ddnd._model.fields import CarrierName, Model, Number, Pair, Series, at, keyword, normalised_keys, tagged
from ddnd._model.unit import Curve, Face, Unit
from ddnd._model.validation import validated


@dataclass(frozen=True, slots=True)
class CarriedState:
    """The state that a device carries into the next period. A field that is None is taken from the scenario."""

    output: Vector | None = None
    soc: float | None = None


@dataclass(frozen=True, slots=True)
class InheritedLimit:
    """A bound on a device's output that comes from the period before, and is tighter than the device's own."""

    cause: Literal["ramp", "charge"]
    carrier: int
    value: float
    is_upper: bool


class _Device(Model):
    @property
    @abstractmethod
    def carriers(self) -> tuple[int, ...]:
        """The carriers that the device supplies or uses."""

    @abstractmethod
    def unit(self, period: int, hours: float, carry: CarriedState) -> Unit:
        """The cost and limits in one period. If a ramp or the charge conflicts with the limits, the limits win."""

    @abstractmethod
    def _check(self, period: int) -> None:
        """Raise `FieldError` unless this period's numbers make sense."""

    def state_after(self, carry: CarriedState, injection: Vector | None, hours: float) -> CarriedState:
        """The state after a period. `injection` is None if the device was dead at its end."""
        return CarriedState(injection)

    def inherited_limits(self, period: int, hours: float, carry: CarriedState) -> Iterator[InheritedLimit]:
        """The bounds in this period that a ramp or the stored charge makes tighter than the device's own."""
        unit = self.unit(period, hours, carry)
        free = self.model_copy(update={key: None for key in ("ramp", "soc") if key in vars(self)})
        own = free.unit(period, hours, carry)
        cause: Literal["ramp", "charge"] = "charge" if isinstance(self, Storage) else "ramp"
        for carrier in unit.carriers:
            if unit.low[carrier] > own.low[carrier]:
                yield InheritedLimit(cause, carrier, unit.low[carrier], is_upper=False)
            if unit.high[carrier] < own.high[carrier]:
                yield InheritedLimit(cause, carrier, unit.high[carrier], is_upper=True)

    def changed(self, values: Mapping[str, Any], periods: int) -> Self:
        """A copy with some fields replaced. A value of None removes a field."""
        return validated(partial(self._replace, periods=periods), values)

    def check_periods(self, periods: int, *path: str | int) -> None:
        """Raise `FieldError` unless every list has one value a period."""
        for place, length in _series_lengths(self):
            if length != periods:
                fix = "Give one value a period, or a single number, or change `periods`."
                raise FieldError(f"the list has {length} values, but `periods` is {periods}. {fix}", *path, *place)

    def _replace(self, values: Mapping[str, Any], periods: int) -> Self:
        present = self.as_json()
        merged = _merge(present, values)
        if keyword(merged.pop("kind", None)) != present["kind"]:
            raise FieldError("a device cannot change its kind. Kill it, and join another.", "kind")
        device = self.model_validate(merged)
        device.check_periods(periods)
        return device

    @model_validator(mode="after")
    def _check_every_period(self) -> Self:
        # The scenario reports lists of the wrong length, since only it knows the number of periods.
        periods = min((length for _, length in _series_lengths(self)), default=1)
        for period in range(periods):
            try:
                self._check(period)
            except FieldError as problem:
                when = f"in period {period} (counted from 0), " if periods > 1 else ""
                raise FieldError(f"{when}{problem}", *problem.path) from None
        return self


class _Generator(_Device):
    """A device with one carrier and a range of output."""

    min: Series = 0.0
    max: Series

    @abstractmethod
    def _curve(self, period: int) -> Curve: ...

    def unit(self, period: int, hours: float, carry: CarriedState) -> Unit:
        return _single_carrier_unit(self.carriers[0], at(self.min, period), at(self.max, period), self._curve(period))

    def _check_cost(self, period: int, fix: str) -> None:
        _check_order(self, "min", "max", period)
        check_curve(self._curve(period), at(self.min, period), at(self.max, period), fix)


class Fuel(_Generator):
    """A generator or boiler. Cost: a·x² + b·x + c + epsilon·exp(xi·x), equation (19)."""

    kind: Literal["fuel"] = "fuel"
    carrier: CarrierName
    a: Series = 0.0
    b: Series = 0.0
    c: Series = 0.0
    epsilon: Series = 0.0
    xi: Series = 0.0
    higher: tuple[Number, ...] = Field((), max_length=limits.DEGREE - 2, description="Coefficients of x³, x⁴, …")
    ramp: Series | None = Field(None, description="The largest change of output from one period to the next.")
    initial: Number | None = Field(None, description="The output before the first period.")

    @property
    def carriers(self) -> tuple[int, ...]:
        return (CARRIERS.index(self.carrier),)

    def unit(self, period: int, hours: float, carry: CarriedState) -> Unit:
        window = _ramp_window(self, period, carry)
        low, high = _clip_window(at(self.min, period), at(self.max, period), window)
        return _single_carrier_unit(self.carriers[0], low, high, self._curve(period))

    def _curve(self, period: int) -> Curve:
        polynomial = (at(self.c, period), at(self.b, period), at(self.a, period), *self.higher)
        return Curve(polynomial, at(self.epsilon, period), at(self.xi, period))

    def _check(self, period: int) -> None:
        _check_not_negative(self, period, "ramp")
        self._check_cost(period, f"Make `a`{', `higher`' if self.higher else ''} and `epsilon` 0 or more.")


class Renewable(_Generator):
    """Wind or sun. Cost: a·x + b·exp(xi·(max − x)/(max − min)), equation (21)."""

    kind: Literal["renewable"] = "renewable"
    carrier: CarrierName
    a: Series = 0.0
    b: Series = 0.0
    xi: Series = 0.0

    @property
    def carriers(self) -> tuple[int, ...]:
        return (CARRIERS.index(self.carrier),)

    def _curve(self, period: int) -> Curve:
        low, high = at(self.min, period), at(self.max, period)
        rate = -at(self.xi, period) / (high - low) if high > low else 0.0
        return Curve((0.0, at(self.a, period)), at(self.b, period), rate, high)

    def _check(self, period: int) -> None:
        self._check_cost(period, "Make `b` 0 or more.")


class Gas(_Generator):
    """A gas provider. Cost: a·x³ + b·x² + d·x + c, equation (23)."""

    kind: Literal["gas"] = "gas"
    a: Series = 0.0
    b: Series = 0.0
    c: Series = 0.0
    d: Series = 0.0

    @property
    def carriers(self) -> tuple[int, ...]:
        return (GAS,)

    def _curve(self, period: int) -> Curve:
        return Curve(tuple(at(term, period) for term in (self.c, self.d, self.b, self.a)))

    def _check(self, period: int) -> None:
        _check_not_negative(self, period, "min")
        self._check_cost(period, "Make `a` and `b` 0 or more.")


class Chp(_Device):
    """Combined heat and power. Cost: a·p² + b·p + c + d·p·h + e·h² + f·h, equation (20)."""

    kind: Literal["chp"] = "chp"
    region: tuple[Pair, ...] = Field(description="The [power, heat] corners of a convex polygon, in order.")
    a: Series = 0.0
    b: Series = 0.0
    c: Series = 0.0
    d: Series = 0.0
    e: Series = 0.0
    f: Series = 0.0
    ramp: Series | None = Field(None, description="The largest change of power from one period to the next.")
    initial: Number | None = Field(None, description="The power before the first period.")

    @property
    def carriers(self) -> tuple[int, ...]:
        return POWER, HEAT

    def unit(self, period: int, hours: float, carry: CarriedState) -> Unit:
        a, b, c, d, e, f = (at(term, period) for term in (self.a, self.b, self.c, self.d, self.e, self.f))
        powers, heats = zip(*self.region, strict=True)
        low, high = _clip_window(min(powers), max(powers), _ramp_window(self, period, carry))
        curves = Curve((c, b, a)), Curve((0.0, f, e)), Curve()
        faces = polygon_faces(self.region)
        return Unit(self.carriers, (low, min(heats), 0.0), (high, max(heats), 0.0), curves, d, faces)

    def _check(self, period: int) -> None:
        if period == 0:
            check_polygon(self.region)
        _check_not_negative(self, period, "ramp")
        _check_not_negative(self, period, "a", "e", why=", so the cost is not convex")
        most = 2 * (at(self.a, period) * at(self.e, period)) ** 0.5
        if abs(at(self.d, period)) > most * (1 + 1e-12):
            raise FieldError(f"the cost is not convex. Keep the size of `d` within 2·√(a·e), which is {most:.6g}.", "d")


class Storage(_Device):
    """A battery or tank, whose output is positive when it discharges. Cost: a·(x + b)², equation (22)."""

    kind: Literal["storage"] = "storage"
    carrier: CarrierName
    charge_max: Series
    discharge_max: Series
    a: Series = 0.0
    b: Series = 0.0
    soc: Number | None = Field(None, description="The energy stored at the start. If absent, it is not tracked.")
    soc_min: Series = 0.0
    soc_max: Series | None = None

    @property
    def carriers(self) -> tuple[int, ...]:
        return (CARRIERS.index(self.carrier),)

    def unit(self, period: int, hours: float, carry: CarriedState) -> Unit:
        low, high = 0.0 - at(self.charge_max, period), at(self.discharge_max, period)
        if (soc := self._stored(carry)) is not None:  # equations (11) and (12)
            full = inf if self.soc_max is None else at(self.soc_max, period)
            low, high = _clip_window(low, high, ((soc - full) / hours, (soc - at(self.soc_min, period)) / hours))
        a, b = at(self.a, period), at(self.b, period)
        return _single_carrier_unit(self.carriers[0], low, high, Curve((a * b * b, 2 * a * b, a)))

    def state_after(self, carry: CarriedState, injection: Vector | None, hours: float) -> CarriedState:
        soc = self._stored(carry)
        if soc is not None and injection is not None:
            soc -= injection[self.carriers[0]] * hours
        return CarriedState(injection, soc)

    def _stored(self, carry: CarriedState) -> float | None:
        return self.soc if self.soc is None or carry.soc is None else carry.soc

    def _check(self, period: int) -> None:
        _check_not_negative(self, period, "charge_max", "discharge_max", "soc_min")
        _check_not_negative(self, period, "a", why=", so the cost is not convex")
        if self.soc is None and (self.soc_min or self.soc_max is not None):
            raise FieldError("`soc_min` and `soc_max` need `soc`. Add it: the energy stored at the start.")
        _check_order(self, "soc_min", "soc_max", period)
        if period == 0:
            _check_order(self, "soc_min", "soc", period)
            _check_order(self, "soc", "soc_max", period)


class Demand(Model):
    """A load's use of one carrier. Utility: beta·x − alpha·x² of the total x, equation (24)."""

    must_run: Series = 0.0
    max: Series | None = Field(None, description="The largest total, must-run included. If absent, it is fixed.")
    alpha: Series = 0.0
    beta: Series = 0.0


class Ratios(Model):
    """[low, high] for the first carrier's share of the two controllable loads, equations (16)–(18)."""

    power_gas: Pair | None = None
    heat_gas: Pair | None = None
    power_heat: Pair | None = None

    def given(self) -> Iterator[tuple[str, int, int, float, float]]:
        """The key, the two carriers and the two bounds of each ratio."""
        for key, first, second in ("power_gas", POWER, GAS), ("heat_gas", HEAT, GAS), ("power_heat", POWER, HEAT):
            if bounds := getattr(self, key):
                yield key, first, second, bounds[0], bounds[1]


class Load(_Device):
    """A consumer of up to three carriers, equations (13)–(18)."""

    kind: Literal["load"] = "load"
    power: Demand | None = None
    heat: Demand | None = None
    gas: Demand | None = None
    ratios: Ratios | None = None

    @property
    def carriers(self) -> tuple[int, ...]:
        return tuple(self._demands())

    def unit(self, period: int, hours: float, carry: CarriedState) -> Unit:
        low, high, curves = [0.0] * 3, [0.0] * 3, [Curve()] * 3
        for carrier, demand in self._demands().items():
            high[carrier] -= at(demand.must_run, period)
            low[carrier] -= at(demand.must_run if demand.max is None else demand.max, period)
            curves[carrier] = Curve((0.0, at(demand.beta, period), at(demand.alpha, period)))
        faces = []
        for _, first, second, least, most in self.ratios.given() if self.ratios else ():
            # With the controllable load c = high − u, a share s is met where (1 − s)·c₁ = s·c₂.
            for share, side in (least, 1.0), (most, -1.0):
                if share != (0.0 if side > 0 else 1.0):  # Those two bounds always hold.
                    normal, scale = [0.0] * 3, side / hypot(1 - share, share)
                    normal[first], normal[second] = scale * (1 - share), -scale * share
                    faces.append(Face(_three(normal), normal[first] * high[first] + normal[second] * high[second]))
        return Unit(self.carriers, _three(low), _three(high), _three(curves), 0.0, tuple(faces))

    def _demands(self) -> dict[int, Demand]:
        return {carrier: demand for carrier, demand in enumerate((self.power, self.heat, self.gas)) if demand}

    def _check(self, period: int) -> None:
        demands = self._demands()
        if not demands:
            raise FieldError("the load uses nothing. Add `power`, `heat` or `gas`, such as `power: {must_run: 100}`.")
        for carrier, demand in demands.items():
            try:
                _check_not_negative(demand, period, "must_run")
                _check_not_negative(demand, period, "alpha", why=", so the cost is not convex")
                _check_order(demand, "must_run", "max", period)
            except FieldError as problem:
                raise FieldError(str(problem), CARRIERS[carrier], *problem.path) from None
        for key, first, second, least, most in self.ratios.given() if self.ratios and period == 0 else ():
            if not 0 <= least <= most <= 1:
                raise FieldError(
                    f"[{least:g}, {most:g}] is not a range of shares. Keep 0 ≤ low ≤ high ≤ 1.", "ratios", key
                )
            for carrier in {first, second} - demands.keys():
                raise FieldError(
                    f"the load uses no {CARRIERS[carrier]}. Add that, or remove this ratio.", "ratios", key
                )


KINDS = {"fuel": Fuel, "renewable": Renewable, "chp": Chp, "storage": Storage, "gas": Gas, "load": Load}
Device = Annotated[
    Fuel | Renewable | Chp | Storage | Gas | Load, Field(discriminator="kind"), tagged("kind", "kind of device", KINDS)
]


def _three(items: list[Any]) -> tuple[Any, Any, Any]:
    return items[0], items[1], items[2]


def _single_carrier_unit(carrier: int, low: float, high: float, curve: Curve) -> Unit:
    lows, highs, curves = [0.0] * 3, [0.0] * 3, [Curve()] * 3
    lows[carrier], highs[carrier], curves[carrier] = low, high, curve
    return Unit((carrier,), _three(lows), _three(highs), _three(curves))


def _clip_window(low: float, high: float, window: tuple[float, float]) -> tuple[float, float]:
    """The part of a window within the limits, or the limit nearest to it."""
    return min(max(window[0], low), high), min(max(window[1], low), high)


def _ramp_window(device: Fuel | Chp, period: int, carry: CarriedState) -> tuple[float, float]:
    """Equations (8) and (9)."""
    last = carry.output[device.carriers[0]] if carry.output else device.initial if period == 0 else None
    if last is None or device.ramp is None:
        return -inf, inf
    return last - at(device.ramp, period), last + at(device.ramp, period)


def _series_lengths(model: Model) -> Iterator[tuple[KeyPath, int]]:
    """The path and the length of each field that is given as a list, with one value a period."""
    for key, value in vars(model).items():
        if type(value) is Demand:
            yield from (((key, *place), length) for place, length in _series_lengths(value))
        elif type(value) is tuple and key not in ("region", "higher"):
            yield (key,), len(value)


def _merge(present: Mapping[str, Any], values: object) -> dict[str, Any]:
    merged = dict(present)
    for key, value in normalised_keys(values, keyword).items():
        nested = isinstance(value, Mapping) and isinstance(present.get(key), Mapping)
        merged[key] = _merge(present[key], value) if nested else value
    return {key: value for key, value in merged.items() if value is not None}


def _check_not_negative(model: Model, period: int, *keys: str, why: str = "") -> None:
    for key in keys:
        if (series := getattr(model, key)) is not None and at(series, period) < 0:
            raise FieldError(f"`{key}` is {at(series, period):g}{why}. Make it 0 or more.", key)


def _check_order(model: Model, lower: str, upper: str, period: int) -> None:
    low, high = getattr(model, lower), getattr(model, upper)
    if low is not None and high is not None and at(low, period) > at(high, period):
        values = f"`{lower}` ({at(low, period):.12g}) is above `{upper}` ({at(high, period):.12g})"
        raise FieldError(f"{values}. Lower `{lower}`, or raise `{upper}`.", lower)
