"""One end of a route on which `nodal` trades one carrier: a line, or a link of a body's tree.

An offer (p, f̄, G) stands for all that lies beyond the middle of the route, as the curve
price(f) = p + (f̄ − f)/G of the outflow f. Each end bears half of a line's cost, and knows its whole limit.
"""

from bisect import bisect_left
from collections.abc import Sequence
from math import inf

from ddnd._algorithms.nodal.safeguard import LARGEST, Scales, Trend, bounded

Offer = tuple[float, float, float]
"""A price, the flow that the sender expects from the receiver, and a slope in energy per unit of price."""

_LOOP_ROUNDING = 100.0
"""Rounding errors gather round a loop of lines."""
_BALANCE_ROUNDING = 4.0
"""Those of the balance move the price too, and the further the flatter the slopes."""
_NEGLIGIBLE = 1e-3


class Route:
    """A link of the tree: it costs nothing and has no limit."""

    __slots__ = ("address", "conductance", "flow", "heard", "key", "peer", "pressed", "sent", "wish")

    def __init__(self, peer: str, key: str, address: str) -> None:
        self.peer, self.key, self.address = peer, key, address
        """The other end, the key of this end's offers, and the key of the other end's."""
        self.flow = 0.0
        """The outflow."""
        self.pressed = 0
        """+1 or −1 while the flow is held at that limit."""
        self.wish = self.conductance = 0.0
        """The outflow, limits aside, is wish − conductance × (the rise of this end's price)."""
        self.heard: Offer = (0.0, 0.0, 0.0)
        self.sent: Offer = (0.0, 0.0, 0.0)

    def hear(self, offer: Offer, own_price: float, doubt: float) -> None:
        self.heard = price, flow, slope = offer
        self.wish = doubt * self.flow + (1.0 - doubt) * (flow + slope * (price - own_price))
        self.conductance = slope

    def invite(self, price: float, slope: float, scales: Scales) -> None:
        """Make an offer to an end that has made none, and so carries nothing yet."""
        self.flow, self.pressed = 0.0, 0
        self.sent = (price, 0.0, min(slope, scales.steepest))

    def answer(self, price: float, rise: float, slope: float, scales: Scales) -> float:
        """Make an offer at this end's new price, with the slope of all else here. Returns the disagreement."""
        self.flow = bounded(self.wish - self.conductance * rise)
        return self._send(price, slope, abs(self.heard[0] - price), scales)

    def _send(self, price: float, slope: float, gap: float, scales: Scales) -> float:
        """The disagreement is an energy: that in the flow, or the gap in price times a slope."""
        if slope > scales.steepest:
            slope = scales.steepest
        self.sent = (price, -self.flow, slope)
        _, their_flow, their_slope = self.heard
        steeper = slope if slope > their_slope else their_slope
        in_flow = abs(self.flow - their_flow) - scales.rounding * steeper
        # Where nothing responds to the price, it wanders with the rounding errors, and any value is right.
        in_price = gap * (scales.typical if steeper > _NEGLIGIBLE * scales.typical else steeper / _NEGLIGIBLE)
        return in_flow if in_flow > in_price else in_price


class LineRoute(Route):
    """A line. It costs cost × flow², so the price rises by cost × flow from this end to the middle."""

    __slots__ = ("capacity", "cost", "drag", "drift")

    def __init__(self, peer: str, name: str, cost: float, capacity: float) -> None:
        super().__init__(peer, name, name)
        self.cost, self.capacity = cost, capacity
        self.drag = 0.0
        """A further rise of price, for each unit by which the flow changes in a round."""
        self.drift = Trend()

    def hear(self, offer: Offer, own_price: float, doubt: float) -> None:
        self.heard = price, flow, slope = offer
        if doubt and not self.pressed:  # across a full line the prices need not meet
            price += doubt * (self.sent[0] - price)
        flow += doubt * (self.flow - flow)
        share = 1.0 / (1.0 + (self.cost + self.drag) * slope)
        self.wish = share * (flow + slope * (price - own_price + self.drag * self.flow))
        self.conductance = share * slope

    def invite(self, price: float, slope: float, scales: Scales) -> None:
        super().invite(price, self._at_middle(slope), scales)

    def answer(self, price: float, rise: float, slope: float, scales: Scales) -> float:
        flow = bounded(self.flow_at(rise))
        change, self.flow = flow - self.flow, flow
        self.drift.note(change)
        midway, dragged = price + self.cost * flow, self.drag * change
        spread = self.heard[0] - midway
        gap = abs(dragged) + (0.0 if spread * self.pressed > 0.0 else abs(spread))
        # Round a loop of cheap lines, a small gap in price is a large error in flow.
        slope = self._at_middle(slope)
        noise = scales.rounding * (_LOOP_ROUNDING + _BALANCE_ROUNDING * scales.typical / max(slope, self.heard[2]))
        return max((gap - noise) / self.cost, self._send(bounded(midway + dragged), slope, gap, scales))

    def flow_at(self, rise: float) -> float:
        flow = self.wish - self.conductance * rise
        return self.capacity if flow > self.capacity else -self.capacity if flow < -self.capacity else flow

    def press(self, rise: float) -> float:
        """Note whether the line is full at this price. Returns its conductance if it has just filled."""
        wanted, before = self.wish - self.conductance * rise, self.pressed
        self.pressed = 0 if abs(wanted) < self.capacity else 1 if wanted > 0.0 else -1
        return self.conductance if self.pressed and self.pressed != before else 0.0

    def _at_middle(self, slope: float) -> float:
        return max(slope / (1.0 + (self.cost + self.drag) * slope), 1.0 / LARGEST)


def rise_within_limits(lines: Sequence[LineRoute], wish: float, conductance: float) -> float:
    """The rise of price at which `wish − conductance × rise` and the lines' outflows sum to zero.

    The sum falls along straight pieces, with a kink wherever a line fills.
    """

    def surplus(rise: float) -> float:
        return conductance * rise - wish - sum(line.flow_at(rise) for line in lines)

    spans = [
        ((line.wish - line.capacity) / line.conductance, (line.wish + line.capacity) / line.conductance)
        for line in lines
    ]
    kinks = [-inf, *sorted(kink for span in spans for kink in span if abs(kink) < inf), inf]
    index = bisect_left(kinks, 0.0, 1, len(kinks) - 1, key=surplus)
    low, high = kinks[index - 1], kinks[index]
    for line, (first, last) in zip(lines, spans, strict=True):
        if first >= high:
            wish += line.capacity
        elif last <= low:
            wish -= line.capacity
        else:
            wish, conductance = wish + line.wish, conductance + line.conductance
    return min(max(wish / conductance, low), high)
