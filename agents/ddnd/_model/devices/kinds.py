"""A device of any kind, chosen by its key `kind`."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field

from ddnd._model.devices.converter import Converter
from ddnd._model.devices.generators import Chp, Fuel, Gas, Renewable
from ddnd._model.devices.grid import Grid
from ddnd._model.devices.guesses import answer_guess
from ddnd._model.devices.load import Load
from ddnd._model.devices.storage import Storage
from ddnd._model.fields import keyword, tagged

KINDS = {
    "fuel": Fuel,
    "renewable": Renewable,
    "chp": Chp,
    "storage": Storage,
    "gas": Gas,
    "load": Load,
    "converter": Converter,
    "grid": Grid,
}


def _no_guess(data: object) -> object:
    if isinstance(data, Mapping):
        answer_guess({keyword(key): value for key, value in data.items()})
    return data


Device = Annotated[
    Fuel | Renewable | Chp | Storage | Gas | Load | Converter | Grid,
    Field(discriminator="kind"),
    tagged("kind", "kind of device", KINDS),
    BeforeValidator(_no_guess),
]
