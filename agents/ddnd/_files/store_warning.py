"""The warning about stores that supply energy which nobody has put into them."""

from ddnd._model.commands import Join, Set
from ddnd._model.devices import Device, Storage
from ddnd._model.errors import listing
from ddnd._model.fields import at
from ddnd._model.network import Network
from ddnd._model.scenario import Scenario


def store_warning(scenario: Scenario) -> str | None:
    """A warning about any stores that can discharge and have no `soc`, from the start or after an event."""
    if scenario.periods == 1:
        return None  # A single period may well be a moment at which the store has charge to spare.
    network = Network(scenario)
    devices = list(network.devices.items())
    for event in scenario.events:
        network.apply(event)
        if isinstance(event, Join | Set):
            devices.append((event.agent, network.devices[event.agent]))
    names = dict.fromkeys(name for name, device in devices if _never_empties(device, scenario.periods))
    if not names:
        return None
    stores = f"the store {listing(names)} has" if len(names) == 1 else f"the stores {listing(names, 5)} have"
    return (
        f"{stores} no `soc`, and can therefore discharge in every period without ever being charged. "
        "Add `soc`, the energy stored at the start, and `soc_max`, the capacity."
    )


def _never_empties(device: Device, periods: int) -> bool:
    if not isinstance(device, Storage) or device.soc is not None:
        return False
    return any(at(device.discharge_max, period) > 0 for period in range(periods))
