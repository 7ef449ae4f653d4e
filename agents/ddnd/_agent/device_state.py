"""An agent's physical side: its device as commands have left it, and what it carries between periods."""

from typing import Any

from ddnd._model.carriers import Vector
from ddnd._model.devices import CarriedState, Device
from ddnd._model.unit import Unit
from ddnd._transport.frames import Order


class DeviceState:
    """One agent's device and its state. A router has no device, so its unit injects nothing."""

    def __init__(self, device: Device | None, periods: int, hours: float) -> None:
        self._original = self.device = device
        self._periods, self._hours = periods, hours
        self._changes: list[tuple[Order, dict[str, Any]]] = []
        self.carry = CarriedState()

    def unit(self, period: int) -> Unit:
        return self.device.unit(period, self._hours, self.carry) if self.device else Unit()

    def carry_after(self, injection: Vector | None) -> CarriedState:
        return self.device.state_after(self.carry, injection, self._hours) if self.device else self.carry

    def changed(self, values: dict[str, Any]) -> Device | None:
        """The device as these values would leave it. Raises InputError."""
        return self.device.changed(values, self._periods) if self.device else None

    def change(self, order: Order, values: dict[str, Any]) -> None:
        self.device = self.changed(values)
        self._changes.append((order, values))

    def reset(self, order: Order) -> None:
        """Undo the changes made before this order. A restarted process may receive the order after later changes."""
        later = [change for change in self._changes if change[0] > order]
        self.device, self._changes = self._original, []
        for change in later:
            self.change(*change)
