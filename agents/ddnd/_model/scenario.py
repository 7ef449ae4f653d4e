"""A scenario: a system of bodies and lines, with the events that happen to it during a run."""

from typing import Self

from pydantic import model_validator

from ddnd._model.commands import ScenarioEvent
from ddnd._model.errors import FieldError, InputError
from ddnd._model.network import Network
from ddnd._model.system import System

VERSION = 1


class Scenario(System):
    """A system of energy bodies, with its periods and events."""

    events: tuple[ScenarioEvent, ...] = ()
    """The commands that are scheduled, in the order of their rounds."""

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        """Apply each event to a copy of the network, so that one which cannot happen is refused now."""
        if not self.events:
            return self
        network = Network(self)
        timeline = sorted(enumerate(self.events), key=lambda entry: entry[1].round or 0)
        for index, event in timeline:
            if event.round is None:
                raise FieldError("`round` is missing. Add the round at which this happens.", "events", index)
            try:
                network.apply(event)
            except InputError as error:
                raise FieldError(str(error), "events", index) from None
        # They are sorted only now, so that an error is reported at its place in the file.
        object.__setattr__(self, "events", tuple(event for _, event in timeline))
        return self
