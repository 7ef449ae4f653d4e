"""One agent's market for one carrier: its price, and the routes on which it trades.

An offer (p, f̄, G) stands for all that lies beyond a route, as the curve price(f) = p + (f̄ − f)/G of the
outflow f. Two proximal terms keep the step within the range where such tangents hold, and both are zero at rest:

- the *cushion* takes up `cushion × (change of price)` of energy, so a price cannot leap;
- *drag* charges for a change of flow or of injection, so a quantity cannot leap.

Both are part of the market that is cleared and of the slope that is announced. An agent that announced a
slope which it did not then follow would amplify its neighbours' errors.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, sqrt

from ddnd._algorithms.nodal_caution import Caution, Drift

Offer = tuple[float, float, float]
"""A price, the flow that the sender expects from the receiver, and a slope in energy per unit of price."""

LARGEST = 1e50
"""No number in an offer is larger, and no slope is smaller than its inverse."""

_FLATTEST = 1e-6
_STEEPEST = 1e9
_STANDING_CUSHION = 0.05
_ROUNDING = 1e-15
_LOOP_ROUNDING = 1e-13
_NEGLIGIBLE = 1e-3


@dataclass(slots=True)
class Scales:
    """What counts as large, as far as one agent can tell."""

    cost: float
    """The order of magnitude of marginal costs."""
    cap: float
    """The price beyond which energy is conjured up or thrown away, because no real price clears the market."""
    price: float
    volume: float


class Route:
    """One end of a line, or of a link of the body's tree, which is a line with no cost and no limit."""

    __slots__ = (
        "address", "capacity", "conductance", "cost", "drift", "flow", "heard", "key", "peer", "pressed",
        "resistance", "sent", "slope", "wish",
    )  # fmt: skip

    def __init__(self, peer: str, key: str, address: str, cost: float = 0.0, capacity: float = inf) -> None:
        self.peer, self.key, self.address = peer, key, address
        """The other end, the key of this end's offers, and the key of the other end's."""
        self.cost, self.capacity = cost, capacity
        """A line costs cost × flow², so the price rises by cost × flow from either end to the middle."""
        self.resistance = cost
        """The cost plus the drag."""
        self.flow = 0.0
        self.pressed = 0
        """+1 or −1 while the flow is held at that limit."""
        self.sent: Offer | None = None
        self.heard: Offer = (0.0, 0.0, 0.0)
        self.slope = 0.0
        """The slope heard, smoothed."""
        self.wish = self.conductance = 0.0
        """The flow, limits aside, is wish − conductance × (the rise of this end's price)."""
        self.drift = Drift() if cost else None

    def hear(self, offer: Offer, own_price: float, trust: float) -> None:
        self.heard = price, flow, slope = offer
        if self.slope:
            slope = sqrt(slope * sqrt(slope * self.slope))
        if trust < 1.0 and self.sent:
            flow += (1.0 - trust) * (self.flow - flow)
            if not self.pressed:  # across a full line the prices need not meet
                price += (1.0 - trust) * (self.sent[0] - price)
        share = 1.0 / (1.0 + self.resistance * slope)
        self.slope, self.conductance = slope, slope * share
        self.wish = share * (flow + slope * (price - own_price + (self.resistance - self.cost) * self.flow))

    def flow_at(self, rise: float) -> float:
        return min(max(self.wish - self.conductance * rise, -self.capacity), self.capacity)


class Market:
    """A round is `open`, then `quote` and `clear` until the terms hold, then `close`."""

    __slots__ = (
        "_beyond", "_braced", "_conductance", "_drift", "_injection", "_limited", "_live", "_reach", "_response",
        "_rise", "_wish", "conjured", "cushion", "injection", "offers", "price", "response", "routes", "size",
    )  # fmt: skip

    def __init__(self, price: float = 0.0, cushion: float = 0.0) -> None:
        self.price, self.cushion = price, cushion
        self.routes: list[Route] = []
        self.offers: dict[str, Offer] = {}
        self.size = 0.0
        """The most that the device can inject or draw."""
        self.injection = self.response = 0.0
        """The device's injection, and its slope against the price, drag included."""
        self.conjured = 0.0
        """The energy that comes from nowhere at a price beyond the cap."""
        self._beyond = 0
        self._drift = Drift()
        self._live: list[Route] = []
        self._limited = self._braced = False
        self._wish = self._conductance = self._reach = self._rise = self._injection = self._response = 0.0

    def open(self, offers: Iterable[Offer | None], scales: Scales, caution: Caution, stiffest: float) -> None:
        """Take in each route's offer. One that has none yet carries nothing."""
        self._live, self._limited, self._braced = [], False, False
        wish = conductance = 0.0
        for route, offer in zip(self.routes, offers, strict=True):
            if offer is None:
                route.flow = 0.0
                continue
            route.hear(offer, self.price, caution.line_trust if route.cost else caution.link_trust)
            wish += route.wish
            conductance += route.conductance
            self._live.append(route)
            if route.capacity < inf:
                self._limited = True
        self._wish, self._conductance = wish, conductance
        typical = scales.volume / scales.price
        self.cushion = max(self.cushion * caution.fade, _STANDING_CUSHION * self.response, _FLATTEST * typical)
        # A linear cost has an infinite slope. The device earns it by doubling, round after round within its limits.
        self._reach = min(conductance + self.cushion + 2.0 * self.response, _STEEPEST * typical, stiffest)

    def quote(self, scales: Scales) -> tuple[float, float]:
        """The device is paid `price − stiffness × injection` at the margin. Returns those two."""
        wish, conductance = self._outside(scales)
        drag = 1.0 / self._reach
        return self.price + wish / conductance + drag * self.injection, 1.0 / conductance + drag

    def clear(self, injection: float, sensitivity: float, scales: Scales) -> bool:
        """Find the price that goes with the device's answer. False if that changes the terms that it was quoted."""
        wish, conductance = self._outside(scales)
        self._injection, self._rise, self._response = injection, (wish - injection) / conductance, 0.0
        if sensitivity > 0.0:  # take this market's own stiffness out of the device's sensitivity
            self._response = sensitivity / max(1.0 - sensitivity / conductance, sensitivity / self._reach)
        lost = self.response - self._response if self._response < 0.5 * self.response else 0.0
        if self._limited:
            lost += self._respect_limits()

        price = self.price + self._rise
        beyond = (price > scales.cap) - (price < -scales.cap) if self.size else 0
        holds = beyond == self._beyond
        if self._beyond and not holds:
            lost += self.size / scales.cost
        self._beyond = beyond
        if lost > self.cushion and not self._braced:
            # Something has just met a limit. Its slope lives on in the cushion, and fades from there.
            self.cushion, self._braced, holds = lost, True, False
        return holds

    def close(self, scales: Scales, caution: Caution) -> float:
        """Make the new offers. Returns how far this market is from rest, relative to the scales."""
        rise, typical = self._rise, scales.volume / scales.price
        price = self.price = min(max(self.price + rise, -LARGEST), LARGEST)
        rounding = _ROUNDING * scales.price
        steepest = min(_STEEPEST * typical, LARGEST)

        astray = (abs(rise) - rounding) * self.cushion
        if moved := abs(self._injection - self.injection):
            # Where drag did the holding back, the device still has much further to go.
            further = 1.0 / max(1.0 - self._response / self._reach, self._reach / steepest)
            astray = max(astray, (moved - rounding * self._reach - _ROUNDING * scales.volume) * further)
        self.injection, self.response = self._injection, self._response
        own = self.response + self.cushion
        self.conjured = 0.0
        if self._beyond:
            own += self.size / scales.cost
            self.conjured = (abs(price) - scales.cap) * self.size / scales.cost

        total = own + self._conductance
        if self._limited:
            total = own + sum(route.conductance for route in self._live if not route.pressed)
        offers = {}
        for route in self._live:
            flow = route.flow_at(rise) if self._limited else route.wish - route.conductance * rise
            flow = min(max(flow, -LARGEST), LARGEST)
            their_price, their_flow, their_slope = route.heard
            slope = total if route.pressed else max(total - route.conductance, own)
            midway, gap = price, abs(their_price - price)
            if route.drift:
                route.drift.note(flow - route.flow)
                dragged = (route.resistance - route.cost) * (flow - route.flow)
                midway = min(max(price + route.cost * flow + dragged, -LARGEST), LARGEST)
                slope /= 1.0 + route.resistance * slope
                spread = their_price - price - route.cost * flow
                gap = abs(dragged) + (0.0 if spread * route.pressed > 0.0 else abs(spread))
                # Round a loop of cheap lines, a small gap in price is a large error in flow.
                astray = max(astray, (gap - _LOOP_ROUNDING * scales.price) / route.cost)
            slope = min(max(slope, 1.0 / LARGEST), steepest)
            steeper = max(slope, their_slope)
            # Where nothing responds to the price, it wanders with the rounding errors, and any value is right.
            astray = max(astray, abs(flow - their_flow) - rounding * steeper, gap * min(typical, steeper / _NEGLIGIBLE))
            route.flow = flow
            route.sent = offers[route.key] = (midway, -flow, slope)

        if len(self._live) < len(self.routes):
            astray = scales.volume
            for route in self.routes:
                slope = min(max(total / (1.0 + route.resistance * total), 1.0 / LARGEST), steepest)
                offers.setdefault(route.key, (price, 0.0, slope))
        self.offers = offers
        return astray / scales.volume

    def retune(self, scales: Scales, caution: Caution) -> None:
        """Keep a loop of cheap lines moving.

        Slopes go round such a loop and are counted many times over. Then either the common price creeps, and
        drag on the lines frees it, or the flow round the loop creeps, and a thicker cushion frees that. No one
        setting suits both, so each is served in its turn.
        """
        self._drift.note(self._rise)
        cushion = self.cushion
        for route in self._live:
            if not (route.drift and route.sent):
                continue
            flatter, steeper = sorted((route.sent[2], route.slope))
            free = caution.guarded and not route.pressed
            price_leads = route.drift.speed < flatter * self._drift.speed
            if free and price_leads and self._drift.creeping:
                most = scales.price / scales.volume / sqrt(_FLATTEST)
                route.resistance = max(min(max(route.resistance, 0.5 / steeper) * caution.retune, most), route.cost)
            elif route.resistance > route.cost:
                route.resistance = max(route.resistance / caution.retune, route.cost)
            elif free and not price_leads and route.drift.creeping and flatter * route.cost < 0.3:
                thicker = max(self.cushion, 0.01 * flatter) * caution.retune / caution.fade
                cushion = max(cushion, min(thicker, flatter))
        self.cushion = cushion

    def _outside(self, scales: Scales) -> tuple[float, float]:
        """All but the device take `wish − conductance × rise`, the lines' limits aside. Returns those two."""
        wish, conductance = self._wish, self._conductance + self.cushion
        if self._beyond:
            slope = self.size / scales.cost
            return wish + slope * (self._beyond * scales.cap - self.price), conductance + slope
        return wish, conductance

    def _respect_limits(self) -> float:
        """Clear again, with lines that can be full. Returns the conductance of those that have just filled."""
        live, rise = self._live, self._rise
        if any(abs(route.wish - route.conductance * rise) >= route.capacity for route in live):
            rise = self._rise = self._piecewise_rise()
        lost = 0.0
        for route in live:
            wanted = route.wish - route.conductance * rise
            pressed = 0 if abs(wanted) < route.capacity else 1 if wanted > 0.0 else -1
            if pressed and not route.pressed:
                lost += route.conductance
            route.pressed = pressed
        return lost

    def _piecewise_rise(self) -> float:
        """The outflow falls with the price along straight pieces. Find the piece on which it meets the injection."""
        live, cushion = self._live, self.cushion

        def surplus(rise: float) -> float:
            return self._injection + cushion * rise - sum(route.flow_at(rise) for route in live)

        kinks = sorted(
            (route.wish + limit) / route.conductance
            for route in live
            if route.capacity < inf
            for limit in (-route.capacity, route.capacity)
        )
        index = bisect_left(kinks, 0.0, key=surplus)
        low, high = kinks[index - 1] if index else -inf, kinks[index] if index < len(kinks) else inf
        wish, conductance = -self._injection, cushion
        for route in live:
            if (route.wish - route.capacity) / route.conductance >= high > -inf and route.capacity < inf:
                wish += route.capacity
            elif (route.wish + route.capacity) / route.conductance <= low and route.capacity < inf:
                wish -= route.capacity
            else:
                wish += route.wish
                conductance += route.conductance
        return min(max(wish / conductance, low), high)
