"""Random sector-coupled PyPSA networks, each a function of one seed, and PyPSA's own optimum of them."""

import logging

import numpy as np
import pandas
import pypsa

from ddnd._files.pypsa.network_file import quiet

pypsa.options.general.allow_network_requests = False
logging.getLogger("linopy").setLevel(logging.ERROR)


def network_of(snapshots=1, **buses):
    """An empty network with these buses, each given with its carrier."""
    network = pypsa.Network()
    network.set_snapshots(pandas.date_range("2026-01-15", periods=snapshots, freq="h"))
    for name, carrier in buses.items():
        network.add("Bus", name, carrier=carrier)
    return network


def optimum_of(network):
    """The objective that PyPSA reaches with HiGHS, or None if it finds the network infeasible."""
    options = {"output_flag": False, "time_limit": 60}
    with quiet():
        _, condition = network.optimize(
            solver_options=options, log_to_console=False, io_api="direct", include_objective_constant=False
        )
    assert condition in ("optimal", "infeasible"), condition
    return network.objective if condition == "optimal" else None


def random_network(seed):
    """2 to 5 towns on a meshed grid, some with heat, gas and hydrogen. Nearly all have a solution."""
    with quiet():
        return _Builder(np.random.default_rng(seed)).build()


class _Builder:
    def __init__(self, random):
        self.random, self.snapshots = random, int(random.choice((1, 4, 6, 12)))
        self.network = network_of(self.snapshots)
        self.network.snapshot_weightings *= float(random.choice((1, 1, 3, 0.5)))
        self.is_quadratic = self.chance(0.15)

    def chance(self, probability):
        return self.random.random() < probability

    def draw(self, low, high):
        return float(self.random.uniform(low, high))

    def varying(self, low, high):
        """One number, or a series."""
        if self.chance(0.5):
            return self.draw(low, high)
        return pandas.Series(self.random.uniform(low, high, self.snapshots), self.network.snapshots)

    def once(self, value):
        """A series that is set in one snapshot only."""
        series = pandas.Series(np.nan, self.network.snapshots)
        series.iloc[self.random.integers(self.snapshots)] = value
        return series

    def sometimes(self, probability, **attributes):
        return attributes if self.chance(probability) else {}

    def add(self, component, **attributes):
        """Components of different types get the same names, which a scenario must tell apart."""
        name = str(len(self.network.components[component].static))
        self.network.add(component, name, **attributes)
        return name

    def bus(self, carrier, **attributes):
        bus = self.add("Bus", carrier=carrier, x=self.draw(5, 15), y=self.draw(45, 55), **attributes)
        self.add("Generator", bus=bus, p_nom=self.random.choice((900, 900, np.inf)), marginal_cost=self.draw(200, 400))
        if self.chance(0.9):
            self.add("Generator", bus=bus, p_nom=900, p_min_pu=-1, p_max_pu=0, marginal_cost=-self.draw(5, 50))
        if self.chance(0.8):
            self.add("Load", bus=bus, p_set=self.varying(-10 if self.chance(0.15) else 5, 80))
        return bus

    def build(self):
        carrier = "DC" if self.chance(0.1) else "AC"
        towns = [self.bus(carrier, v_nom=self.random.choice((110, 380))) for _ in range(self.random.integers(2, 6))]
        for index in range(1, len(towns)):
            self.branch(towns[self.random.integers(index)], towns[index], carrier)
        for _ in range(self.random.integers(4)):
            self.branch(*self.random.choice(towns, 2, replace=False), carrier)
        others = []
        for town in towns:
            self.generators(town)
            self.storage_unit(town)
            others += self.sectors(town)
        for _ in range(self.random.integers(4)):
            count = min(self.random.choice((2, 2, 3, 4)), len(towns + others))
            ends = self.random.choice(towns + others, count, replace=self.chance(0.1))
            self.link(ends[0], {bus: self.varying(-0.2 if number else 0.6, 1) for number, bus in enumerate(ends[1:])})
        return self.network

    def branch(self, one, other, carrier):
        ends = {
            "bus0": one,
            "bus1": other,
            "s_nom": self.draw(20, 120),
            **self.sometimes(0.3, s_max_pu=self.varying(0.6, 1)),
        }
        ends |= self.sometimes(0.05, active=False)
        if carrier == "AC" and self.chance(0.25):
            tap = self.sometimes(0.5, tap_ratio=self.draw(0.9, 1.1)) | self.sometimes(0.4, phase_shift=self.draw(-1, 1))
            self.add("Transformer", **ends, x=self.draw(0.05, 0.2), r=0.01, **tap)
        elif carrier == "AC" and self.chance(0.2):
            self.add("Line", **ends, type="Al/St 240/40 2-bundle 220.0", length=self.draw(20, 200))
        else:
            angle = self.sometimes(0.1, v_ang_max=self.draw(0.5, 5))
            self.add("Line", **ends, x=self.draw(1, 40), r=self.draw(0.1, 4), **angle)

    def operation(self):
        """Attributes that generators and links share."""
        ramp = self.varying(0.1, 0.6)
        ramps = {"ramp_limit_up": ramp, "ramp_limit_down": ramp, **self.sometimes(0.4, p_init=self.draw(5, 15))}
        quadratic = self.sometimes(0.5 * self.is_quadratic, marginal_cost_quadratic=self.varying(0.01, 0.2))
        return quadratic | (self.sometimes(0.3, **ramps) or self.sometimes(0.1, p_set=self.once(self.draw(12, 20))))

    def generators(self, bus):
        for _ in range(self.random.integers(3)):
            plant = (
                self.operation()
                | self.sometimes(0.3, p_min_pu=0.05)
                | self.sometimes(0.1, sign=self.random.choice((-1, 0.5)))
            )
            self.add("Generator", bus=bus, p_nom=self.draw(40, 150), marginal_cost=self.varying(10, 90), **plant)
        if self.chance(0.6):
            wind = {"p_max_pu": self.varying(0, 1), "marginal_cost": self.random.choice((0, -5, 2))}
            self.add("Generator", bus=bus, p_nom=self.draw(50, 250), **wind)

    def storage_unit(self, bus):
        if self.chance(0.4):
            return
        unit = {"p_nom": self.draw(10, 50), "max_hours": self.draw(1, 6)}
        unit |= self.sometimes(0.4, cyclic_state_of_charge=True) or self.sometimes(
            0.7, state_of_charge_initial=self.draw(0, 12)
        )
        unit |= self.sometimes(0.7, efficiency_store=self.varying(0.7, 1), efficiency_dispatch=self.varying(0.7, 1))
        unit |= self.sometimes(0.4, standing_loss=self.varying(0, 0.05)) | self.sometimes(
            0.3, marginal_cost=self.varying(0, 5)
        )
        unit |= self.sometimes(0.3, inflow=self.varying(0, 30), **self.sometimes(0.5, p_min_pu=0, efficiency_store=0))
        unit |= self.sometimes(0.15, state_of_charge_set=self.once(self.draw(2, 8))) or self.sometimes(
            0.1, p_set=self.once(0)
        )
        self.add("StorageUnit", bus=bus, **unit)

    def store(self, bus):
        store = {"e_nom": self.draw(50, 300), **self.sometimes(0.3, e_max_pu=self.varying(0.5, 1))}
        store |= self.sometimes(0.4, e_cyclic=True) or self.sometimes(0.6, e_initial=self.draw(0, 60))
        store |= self.sometimes(0.4, standing_loss=self.draw(0, 0.05), e_min_pu=self.varying(0, 0.3)) or self.sometimes(
            0.2, e_min_pu=-0.5
        )
        store |= self.sometimes(0.25, marginal_cost=self.varying(-3, 3)) | self.sometimes(
            0.1, e_set=self.once(self.draw(0.3, 0.5) * store["e_nom"])
        )
        self.add("Store", bus=bus, **store)

    def link(self, source, efficiencies):
        link = {"bus0": source, "p_nom": self.draw(30, 120), **self.operation()}
        link |= self.sometimes(0.4, marginal_cost=self.varying(0, 6)) | self.sometimes(
            0.2, p_min_pu=-self.random.choice((1, 0.4))
        )
        if self.chance(0.1):
            outputs = [(source, -self.draw(0.5, 2)), *efficiencies.items()]
            ports = {
                f"{key}{port}": value
                for port, pair in enumerate(outputs)
                for key, value in zip(("bus", "rate"), pair, strict=True)
            }
            self.add("Process", **link | ports)
            return
        for port, (bus, efficiency) in enumerate(efficiencies.items(), 1):
            link |= {f"bus{port}": bus, f"efficiency{port if port > 1 else ''}": efficiency}
        self.add("Link", **link)

    def sectors(self, town):
        """Add some other carriers to a town, and return their buses."""
        buses = {carrier: self.bus(carrier) for carrier in ("heat", "gas", "H2") if self.chance(0.45)}
        if gas := buses.get("gas"):
            self.add("Generator", bus=gas, p_nom=500, marginal_cost=self.varying(15, 35))
            self.link(gas, {town: 0.4} | ({buses["heat"]: 0.45} if "heat" in buses else {}))
        if heat := buses.get("heat"):
            self.link(town, {heat: self.varying(2.5, 4)})
        if hydrogen := buses.get("H2"):
            self.link(town, {hydrogen: 0.7})
        if self.chance(0.4):
            remote = self.bus("AC")
            plain = self.sometimes(0.5, p_min_pu=-1) or {"efficiency": self.draw(0.9, 1)}
            self.add("Link", bus0=town, bus1=remote, p_nom=self.draw(20, 60), **plain)
        for bus in buses.values():
            if self.chance(0.5):
                self.store(bus)
        return list(buses.values())
