"""One agent's market for one carrier: its price, its device's injection, and its routes.

Offers are tangents, and hold only nearby. Two proximal terms keep a step nearby, and both are zero at rest:

- the *cushion* takes up `cushion × (change of price)` of energy, so a price cannot leap;
- *drag* charges for a change of injection or of flow, so a quantity cannot leap.

Both are part of the market that is cleared as well as of the slope that is announced. An agent that announced
a slope which it did not then follow would amplify its neighbours' errors.
"""

from collections.abc import Mapping
from math import inf
from typing import Any

from ddnd._algorithms.nodal.routes import LineRoute, Offer, Route, rise_within_limits
from ddnd._algorithms.nodal.safeguard import LARGEST, Safeguard, Scales, Trend, bounded

_STANDING_CUSHION = 0.05
_TIED_CUSHION = 0.8
"""Offers hide how a device ties its carriers, and errors can circle through it. Above 1, slopes would instead."""
_LEAP_CUSHION = 4.0
_TRACE = 1e-6
_FORGETTING = 0.7
_NO_OFFERS: Mapping[str, Offer] = {}


class LocalMarket:
    """A round is `open`, then `quote` and `clear` until the terms hold, then `close`."""

    __slots__ = (
        "_beyond", "_braced", "_conductance", "_drift", "_injection", "_lines", "_live", "_reach", "_response",
        "_rise", "_scales", "_wish", "carrier", "conjured", "cushion", "injection", "least_volume",
        "offers", "price", "response", "routes", "size", "stiffest", "tied", "volume",
    )  # fmt: skip

    def __init__(self, carrier: str, price: float = 0.0, cushion: float = 0.0) -> None:
        self.carrier, self.price, self.cushion = carrier, bounded(price), bounded(cushion)
        self.routes: list[Route] = []
        self.offers: dict[str, Offer] = {}
        self.size = 0.0
        """The most that the device can inject or draw."""
        self.volume = self.least_volume = 1e-20
        """The energy that errors are measured against, and a floor for it from the device's size."""
        self.tied = False
        """Whether the device ties this carrier to another."""
        self.stiffest = inf
        """The steepest slope at which the device's step can still be computed."""
        self.injection = self.response = 0.0
        """The device's injection, and its slope against the price, drag included."""
        self.conjured = 0.0
        """The energy that comes from nowhere, or goes nowhere, at a price beyond the cap."""
        self._beyond = 0
        self._drift = Trend()
        self._live: list[Route] = []
        self._lines: list[LineRoute] = []
        self._braced = False
        self._scales: Scales
        self._wish = self._conductance = self._reach = self._rise = self._injection = self._response = 0.0

    def update_volume(self, heard: Mapping[str, Any]) -> None:
        """Only this carrier's routes count, so that a large market elsewhere hides no error here."""
        volume = 0.0
        for route in self.routes:
            if (theirs := heard[route.peer]["volumes"].get(self.carrier, 0.0)) > volume:
                volume = theirs
        self.volume = min(max(_FORGETTING * volume, abs(self.injection), self.least_volume), LARGEST)

    def open(self, heard: Mapping[str, Any], scales: Scales, safeguard: Safeguard) -> None:
        """Take in each route's offer."""
        self._scales = scales
        live, lines, wish, conductance = [], [], 0.0, 0.0
        for route in self.routes:
            if offer := heard[route.peer]["offers"].get(self.carrier, _NO_OFFERS).get(route.address):
                route.hear(offer, self.price, safeguard.doubt)
                wish += route.wish
                conductance += route.conductance
                live.append(route)
                if isinstance(route, LineRoute):
                    lines.append(route)
        self._live, self._lines, self._wish, self._conductance, self._braced = live, lines, wish, conductance, False
        standing = _TIED_CUSHION if self.tied and safeguard.guarded else _STANDING_CUSHION
        self.cushion = max(self.cushion * safeguard.fade, standing * self.response, scales.flattest)

    def quote(self) -> tuple[float, float, float]:
        """The last injection, a price and a stiffness. The next injection u earns price − stiffness·u at the margin."""
        scales = self._scales
        wish, conductance = self._outside(scales)
        if not self._braced:
            # A linear cost has an infinite slope. The device earns it by doubling, while it stays within its limits.
            self._reach = min(conductance + 2.0 * self.response, scales.steepest, self.stiffest)
        drag = 1.0 / self._reach
        return self.injection, self.price + wish / conductance + drag * self.injection, 1.0 / conductance + drag

    def clear(self, injection: float, sensitivity: float) -> bool:
        """Find the price that goes with the device's answer. False if that changes the terms that it was quoted."""
        scales = self._scales
        wish, conductance = self._outside(scales)
        self._injection, self._rise = injection, (wish - injection) / conductance
        holds = True
        if self.size:
            lost = self._follow_device(sensitivity, conductance)
            price = self.price + self._rise
            if (beyond := (price > scales.cap) - (price < -scales.cap)) != self._beyond:
                lost += abs(self._beyond) * self.size / scales.cost
                self._beyond, holds = beyond, False
        else:
            self._response, self._beyond = 0.0, 0
            lost = self._respect_limits() if self._lines else 0.0
        if lost > self.cushion and not self._braced:
            # Something has just met a limit. Its slope lives on in the cushion, and fades from there.
            self.cushion, self._braced, holds = bounded(lost), True, False
        return holds

    def close(self, safeguard: Safeguard) -> float:
        """Make the new offers. Returns how far this market is from rest, as an energy."""
        rise, scales = self._rise, self._scales
        price = self.price = bounded(self.price + rise)
        astray = (abs(rise) - scales.rounding) * self.cushion
        if self.size and (moved := abs(self._injection - self.injection)):
            # Where drag did the holding back, the device still has much further to go.
            further = 1.0 / max(1.0 - self._response / self._reach, self._reach / scales.steepest)
            astray = max(astray, (moved - scales.rounding * (self._reach + scales.typical)) * further)
        self.injection, self.response = self._injection, self._response

        own, self.conjured = self.response + self.cushion, 0.0
        if self._beyond:
            own += self.size / scales.cost
            self.conjured = (abs(price) - scales.cap) * self.size / scales.cost
        total = own + (
            sum(route.conductance for route in self._live if not route.pressed) if self._lines else self._conductance
        )
        for route in self._live:
            others = total if route.pressed else total - route.conductance
            if (apart := route.answer(price, rise, others if others > own else own, scales)) > astray:
                astray = apart
        if len(self._live) < len(self.routes):
            astray = scales.volume
            for route in set(self.routes).difference(self._live):
                route.invite(price, total, scales)
        self.offers = {route.key: route.sent for route in self.routes}
        if self._lines:
            self._retune(scales, safeguard)
        return astray

    def _outside(self, scales: Scales) -> tuple[float, float]:
        """All but the device take `wish − conductance × rise`, the lines' limits aside. Returns those two."""
        if not self._beyond:
            return self._wish, self._conductance + self.cushion
        slope = self.size / scales.cost
        return self._wish + slope * (self._beyond * scales.cap - self.price), self._conductance + self.cushion + slope

    def _follow_device(self, sensitivity: float, conductance: float) -> float:
        """Work out the device's slope. Returns how much of it has just been lost to a limit."""
        response = 0.0
        if sensitivity > 0.0:  # take the market's own stiffness out of the device's sensitivity
            response = sensitivity / max(1.0 - sensitivity / conductance, sensitivity / self._reach)
        self._response, moved = response, abs(self._injection - self.injection)
        if moved > _TRACE * self.size and response + self.response < _TRACE * conductance:
            # It went from one limit to another, and the price leapt over its whole curve unseen.
            return _LEAP_CUSHION * moved / max(abs(self._rise), moved / conductance)
        return self.response - response if response < 0.5 * self.response else 0.0

    def _respect_limits(self) -> float:
        """Clear a router's market again if a line is full. Returns the conductance of those that have just filled."""
        lines, rise = self._lines, self._rise
        if any(abs(line.wish - line.conductance * rise) >= line.capacity for line in lines):
            links = [route for route in self._live if not isinstance(route, LineRoute)]
            conductance = self.cushion + sum(link.conductance for link in links)
            rise = self._rise = rise_within_limits(lines, sum(link.wish for link in links), conductance)
        return sum(line.press(rise) for line in lines)

    def _retune(self, scales: Scales, safeguard: Safeguard) -> None:
        """Keep a loop of cheap lines moving.

        Slopes go round such a loop and are counted many times over. Then either the common price creeps, and
        drag on the lines frees it, or the flow round the loop creeps, and a thicker cushion frees that. No one
        setting suits both, so each is served in its turn.
        """
        self._drift.note(self._rise)
        cushion = self.cushion
        for line in self._lines:
            if not (safeguard.guarded or line.drag):
                continue
            flatter, steeper = sorted((line.sent[2], line.heard[2]))
            free = safeguard.guarded and not line.pressed
            price_leads = line.drift.speed < flatter * self._drift.speed
            resistance = line.cost + line.drag
            if free and price_leads and self._drift.creeping:
                resistance = min(max(resistance, 0.5 / steeper) * safeguard.retune, 1e-3 / scales.flattest)
            elif line.drag:
                resistance /= safeguard.retune
            elif free and not price_leads and line.drift.creeping and flatter * line.cost < 0.3:
                thicker = max(self.cushion, 0.01 * flatter) * safeguard.retune / safeguard.fade
                cushion = max(cushion, min(thicker, flatter))
            line.drag = max(resistance - line.cost, 0.0)
        self.cushion = cushion
