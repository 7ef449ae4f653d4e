"""A result as arrays and as a table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import nan
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from ddnd._model.carriers import CARRIERS, Carrier
from ddnd._model.errors import InputError, hint, quoted
from ddnd._model.result import ByCarrier, Status
from ddnd._model.scenario import Scenario
from ddnd._reference.assessment import Assessment, add_premium

if TYPE_CHECKING:
    import pandas

Array = NDArray[np.float64]


class Result:
    """What `run` and `solve` return: every period up to the first one without a solution.

    Each array has a row for each period, and a column for each of `bodies`, `agents` or `lines`.
    """

    def __init__(self, scenario: Scenario, answer: Assessment) -> None:
        self._scenario, self._answer = scenario, answer
        self._periods = periods = answer.result.periods
        self.status: Status = answer.result.status
        self.status_from: Literal["agents", "reference"] = answer.status_from
        """`reference` for `solve`, and where the reference has stopped the agents or overruled them."""
        self.bodies: tuple[str, ...] = tuple(scenario.bodies)
        seen = (agent for period in periods for agent in period.injections)
        self.agents: tuple[str, ...] = tuple(dict.fromkeys([*scenario.devices(), *seen]))
        """The participants, those that joined last. Routers inject nothing, and are left out."""
        self.lines: tuple[str, ...] = tuple(scenario.lines)
        self.commands: tuple[dict[str, Any], ...] = answer.result.commands
        """Those that took effect, each with its `round` and `period`."""

    def __repr__(self) -> str:
        return f"<Result of {self._scenario.name!r}: {self.status}, rounds {self.rounds}, cost {self.cost:.7g}>"

    @property
    def rounds(self) -> int:
        """Of all periods together."""
        return sum(period.rounds for period in self._periods)

    @property
    def cost(self) -> float:
        """Of all periods together. NaN unless the run has converged."""
        return float(self.costs().sum()) if self.status == "converged" else nan

    @property
    def error(self) -> float | None:
        """The worst relative error against the central reference, if the agents came to rest at an answer."""
        return self._answer.error

    @property
    def reason(self) -> str:
        """Why there is no solution, as the central reference explains it. Empty if there is one."""
        return self._answer.reason

    def costs(self) -> Array:
        """One for each period. NaN for a period that has not converged."""
        return np.array([period.cost if period.status == "converged" else nan for period in self._periods], float)

    def prices(self, carrier: Carrier = "power") -> Array:
        """By period and body. NaN where a body has no price for the carrier."""
        return self._by_carrier([period.prices for period in self._periods], self.bodies, carrier, nan)

    def exports(self, carrier: Carrier = "power") -> Array:
        """By period and body: the sum of its injections."""
        return self._by_carrier([period.exports for period in self._periods], self.bodies, carrier, 0.0)

    def injections(self, carrier: Carrier = "power") -> Array:
        """By period and agent: positive for supply, and negative for demand."""
        return self._by_carrier([period.injections for period in self._periods], self.agents, carrier, 0.0)

    def flows(self) -> Array:
        """By period and line: positive from `from` to `to`."""
        return self._array((period.flows for period in self._periods), self.lines, 0.0)

    def soc(self) -> Array:
        """By period and agent: a store's charge at the period's end. NaN for any other device."""
        return self._array((period.soc for period in self._periods), self.agents, nan)

    def to_frame(self) -> "pandas.DataFrame":
        """A tidy table, with the columns period, quantity, name, carrier and value."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_frame needs pandas. Install it with: pip install pandas") from error
        return pandas.DataFrame(list(self._rows()), columns=["period", "quantity", "name", "carrier", "value"])

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return add_premium(self._scenario, self._answer).as_json()

    def _by_carrier(self, tables: list[ByCarrier], names: Sequence[str], carrier: str, absent: float) -> Array:
        if carrier not in CARRIERS:
            raise InputError(f"there is no carrier {quoted(carrier)}. {hint(str(carrier), CARRIERS)}")
        rows = ({name: values.get(carrier, absent) for name, values in table.items()} for table in tables)
        return self._array(rows, names, absent)

    def _array(self, rows: Iterable[Mapping[str, float]], names: Sequence[str], absent: float) -> Array:
        cells = [row.get(name, absent) for row in rows for name in names]
        return np.array(cells, float).reshape(len(self._periods), len(names))

    def _rows(self) -> Iterator[tuple[int, str, str, str, float]]:
        for index, period in enumerate(self._periods):
            for quantity, table in (
                ("price", period.prices),
                ("export", period.exports),
                ("injection", period.injections),
            ):
                for name, values in table.items():
                    yield from ((index, quantity, name, carrier, value) for carrier, value in values.items())
            for line, flow in period.flows.items():
                yield index, "flow", line, self._scenario.lines[line].carrier, flow
            for agent, charge in period.soc.items():
                yield index, "soc", agent, next(iter(period.injections.get(agent, ())), ""), charge
