"""The warning about stores that supply energy which nobody has put into them."""

from ddnd._model.devices.kinds import Device
from ddnd._model.devices.storage import Storage
from ddnd._model.errors import listing
from ddnd._model.fields import is_ever
from ddnd._model.scenario import Scenario, devices_in_time


def store_warning(scenario: Scenario) -> str | None:
    """A warning about any stores that can discharge and have no `soc`, from the start or after an event."""
    if scenario.periods == 1:
        return None  # A single period may well be a moment at which the store has charge to spare.
    names = dict.fromkeys(name for name, device in devices_in_time(scenario) if _never_empties(device))
    if not names:
        return None
    stores = f"the store {listing(names)} has" if len(names) == 1 else f"the stores {listing(names, 5)} have"
    return (
        f"{stores} no `soc`, and can therefore discharge in every period without ever being charged. "
        "Add `soc`, the energy stored at the start, and `soc_max`, the capacity."
    )


def _never_empties(device: Device) -> bool:
    return isinstance(device, Storage) and not device.tracks_charge and is_ever(device.discharge_max)
