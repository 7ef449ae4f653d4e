"""An evening that is small enough to add up by hand."""

from support.markets import fuel, grid, load

OUTAGE = {"period": 2, "do": "kill", "agent": "hill/utility"}


def village(*events):
    """Four half-hours from 17:00, in which the town needs 10, 10, 25 and 25 kW, or 35 kWh in all.

    The cable brings up to 20 kW at 0.20 EUR/kWh, which makes 30 kWh for 6 EUR. Diesel gives the other 5 kWh for 5 EUR,
    and sets the town's price to 1 from 18:00. So the town pays 10·0.20 + 20·1 = 22 EUR for its imports.
    With `OUTAGE`, diesel replaces 20 kWh more, which costs 20·(1 − 0.20) = 16 EUR.
    """
    return {
        "version": 2,
        "start": "2026-01-15T17:00",
        "periods": 4,
        "period_hours": 0.5,
        "horizon": 4,
        "units": {"power": "kW", "money": "EUR"},
        "bodies": {
            "hill": {"participants": {"utility": grid(0.2)}},
            "town": {"participants": {"diesel": fuel(b=1), "homes": load([10, 10, 25, 25])}},
        },
        "lines": {"cable": {"carrier": "power", "from": "hill", "to": "town", "capacity": 20}},
        "events": list(events),
    }
