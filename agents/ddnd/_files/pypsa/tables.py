"""A network's components as plain arrays, with one value for each snapshot."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ddnd._model.arrays import Flags, Floats
from ddnd._model.errors import InputError, quoted

NOUNS = {
    "Generator": "generator",
    "Load": "load",
    "StorageUnit": "storage unit",
    "Store": "store",
    "Line": "line",
    "Transformer": "transformer",
    "Link": "link",
    "Process": "process",
}
"""The components that take part in PyPSA's optimisation."""
_NOMINAL = {"Store": "e_nom", "Line": "s_nom", "Transformer": "s_nom"}


class Table:
    """The active components of one type."""

    def __init__(self, network: Any, type_name: str) -> None:
        self.noun, self.nominal = NOUNS[type_name], _NOMINAL.get(type_name, "p_nom")
        self.components = components = network.components[type_name]
        self.static = components.static[components.static["active"].astype(bool)]
        self.inactive = len(components.static) - len(self.static)
        self._snapshots = network.snapshots
        self.column = cache(self._column)
        """An attribute that does not vary, for each component."""
        self.series = cache(self._series)
        """An attribute as a row for each component, with a column for each snapshot. NaN means that it is not set."""

    def __iter__(self) -> Iterator["Component"]:
        return (Component(self, index, str(name)) for index, name in enumerate(self.static.index))

    def names(self, chosen: Flags) -> list[str]:
        return [str(name) for name in self.static.index[chosen]]

    def _column(self, attribute: str) -> list[Any]:
        return list(self.static[attribute].tolist()) if attribute in self.static else [None] * len(self.static)

    def _series(self, attribute: str) -> Floats:
        try:
            fixed = np.array(self.column(attribute), dtype=float)
            values = np.repeat(fixed[:, None], len(self._snapshots), axis=1)
            if (varying := self.components.dynamic.get(attribute)) is not None and not varying.empty:
                rows = self.static.index.get_indexer(varying.columns)
                values[rows[rows >= 0]] = varying.reindex(self._snapshots).to_numpy(dtype=float).T[rows >= 0]
        except (TypeError, ValueError) as error:
            raise InputError(f"the {self.noun} attribute `{attribute}` must hold numbers ({error}).") from None
        return values


@dataclass(frozen=True, slots=True)
class Component:
    """One row of a table."""

    table: Table
    index: int
    name: str

    def __str__(self) -> str:
        return f"{self.table.noun} {quoted(self.name)}"

    def get(self, attribute: str) -> Any:
        """An attribute that does not vary. It is None if this type of component has no such attribute."""
        return self.table.column(attribute)[self.index]

    def optional(self, attribute: str) -> Floats:
        """An attribute in each snapshot, with NaN where it is not set."""
        values: Floats = self.table.series(attribute)[self.index]
        return values

    def values(self, attribute: str) -> Floats:
        """An attribute that must be set in each snapshot."""
        if np.isnan(values := self.optional(attribute)).any():
            snapshot = int(np.isnan(values).argmax())
            raise InputError(f"{self}: `{attribute}` has no value in snapshot {snapshot} (counted from 0). Give one.")
        return values

    def number(self, attribute: str) -> float:
        return float(self.values(attribute)[0])

    def ports(self) -> list[int]:
        """The numbers of the buses that a link or process is connected to."""
        numbers = (int(column[3:]) for column in self.table.static if re.fullmatch(r"bus\d+", column))
        return sorted(port for port in numbers if port < 2 or (isinstance(bus := self.get(f"bus{port}"), str) and bus))

    def rate(self, port: int) -> Floats:
        """What the bus at a port gets for each unit of a link's or process's dispatch."""
        if self.table.noun == "process":
            return self.values(f"rate{port}")
        efficiency = self.values("efficiency" if port < 2 else f"efficiency{port}")
        return efficiency if port else np.full(len(efficiency), -1.0)
