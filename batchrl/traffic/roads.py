"""Building a grid of signalled junctions in SUMO, and starting it with its traffic."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from bandits.errors import InputError
from batchrl.traffic.lights import EAST_WEST, LANES_PER_AXIS, NORTH_SOUTH, Roads, axis_of

ROAD_METRES = 150
SPEED = 11.1  # m/s
ARRIVALS = {EAST_WEST: 0.12, NORTH_SOUTH: 0.06}  # vehicles a second on each road into the grid
_MESOSCOPIC = {"mesosim": "true", "meso-junction-control": "true", "meso-lane-queue": "true"}


class Demand(NamedTuple):
    """Vehicles a second on each road into the grid, by its axis."""

    east_west: float = ARRIVALS[EAST_WEST]
    north_south: float = ARRIVALS[NORTH_SOUTH]
    through: float = 0.0  # the share that make for their road's far end; others, for any exit


LIGHT = Demand()


class Grid(NamedTuple):
    columns: int
    rows: int

    @property
    def junctions(self) -> int:
        return self.columns * self.rows

    @property
    def lanes(self) -> int:
        return self.junctions * 2 * LANES_PER_AXIS

    def __str__(self) -> str:
        return f"{self.columns}x{self.rows}"


class _Gate(NamedTuple):
    """A point on the grid's rim."""

    way_in: str
    way_out: str
    axis: int
    line: int  # where its road lies across that axis, in metres


class Network:
    """The files of a grid, from which any process can start simulations.

    SUMO's `mesoscopic` model moves vehicles from queue to queue, and does not follow each one's
    speed and lane. It is several times as fast, and far more than that in a jam.
    """

    def __init__(
        self, grid: Grid, folder: Path, demand: Demand = LIGHT, mesoscopic: bool = False
    ) -> None:
        self._demand, self._mesoscopic = demand, mesoscopic
        _, programs = require_sumo()
        self._net = folder / "grid.net.xml"
        options = {
            "grid.x-number": grid.columns,
            "grid.y-number": grid.rows,
            "grid.length": ROAD_METRES,
            "grid.attach-length": ROAD_METRES,
            "default.lanenumber": 2,
            "default.speed": SPEED,
            "tls.guess": "true",
            "tls.guess.threshold": 4 * SPEED,  # which only crossroads reach
            "tls.left-green.time": 0,
            "no-turnarounds": "true",
            "no-internal-links": "true",  # vehicles cross a junction at once: twice as fast to run
            "output-file": self._net,
        }
        command = [str(programs / "netgenerate"), "--grid", *_flags(options)]
        subprocess.run(command, check=True, capture_output=True)
        self._gates = self._find_gates()

    @contextmanager
    def simulate(self, seconds: int, seed: int) -> Iterator[Roads]:
        """Start with empty roads. The same seed brings the same vehicles at the same times."""
        trips = self._net.with_name(f"trips-{os.getpid()}.xml")
        trips.write_text(self._trips(seconds, seed))
        options = {
            "route-files": trips,
            "seed": seed % 2**31,
            "time-to-teleport": -1,  # a vehicle in a jam stays there, and does not count as arrived
            "weights.random-factor": 2,  # spreads vehicles over a grid's many equal routes
            **(_MESOSCOPIC if self._mesoscopic else {}),
        }
        with self._started(options) as sumo:
            yield Roads(sumo, self._mesoscopic)

    @contextmanager
    def _started(self, options: dict[str, Any]) -> Iterator[Any]:
        sumo, _ = require_sumo()
        quiet = {"no-step-log": "true", "no-warnings": "true", "xml-validation": "never"}
        sumo.start(["sumo", *_flags({"net-file": self._net, **quiet, **options})])
        try:
            yield sumo
        finally:
            sumo.close()

    def _find_gates(self) -> list[_Gate]:
        with self._started({}) as sumo:
            edge, signals = sumo.edge, set(sumo.trafficlight.getIDList())
            roads = edge.getIDList()
            leading_to = {edge.getToJunction(road): road for road in roads}
            gates = []
            for road in roads:
                if (start := edge.getFromJunction(road)) not in signals:
                    axis, place = axis_of(sumo, f"{road}_0"), sumo.junction.getPosition(start)
                    gates.append(_Gate(road, leading_to[start], axis, round(place[1 - axis])))
            return gates

    def _far_ends(self) -> list[int]:
        """For each gate, the one at the other end of its line."""
        lines = [(gate.axis, gate.line) for gate in self._gates]
        return [
            next(other for other, its in enumerate(lines) if its == line and other != gate)
            for gate, line in enumerate(lines)
        ]

    def _trips(self, seconds: int, seed: int) -> str:
        random, gates, demand = np.random.default_rng(seed), self._gates, self._demand
        rates = [demand.east_west if g.axis == EAST_WEST else demand.north_south for g in gates]
        times, origins = np.nonzero(random.random((seconds, len(gates))) < rates)
        ends = (origins + random.integers(1, len(gates), len(origins))) % len(gates)
        through = random.random(len(origins)) < demand.through
        ends[through] = np.take(self._far_ends(), origins[through])
        trips = (
            f'<trip id="{number}" depart="{time}" from="{gates[origin].way_in}"'
            f' to="{gates[end].way_out}" departLane="best" departSpeed="max"/>\n'
            for number, (time, origin, end) in enumerate(zip(times, origins, ends, strict=True))
        )
        return f"<routes>\n{''.join(trips)}</routes>\n"


@contextmanager
def build(grid: Grid, demand: Demand = LIGHT, mesoscopic: bool = False) -> Iterator[Network]:
    with TemporaryDirectory(prefix="armchair-") as folder:
        yield Network(grid, Path(folder), demand, mesoscopic)


def require_sumo() -> tuple[Any, Path]:
    """The module libsumo, and the folder of SUMO's programs."""
    try:
        # Its import may print advice, which must not mix with results.
        with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
            import libsumo
            import sumo
    except ImportError as error:
        raise InputError(
            f"traffic control needs the SUMO simulator ({error}). "
            "Install it with `pip install '.[traffic]'` in the checkout."
        ) from None
    return libsumo, Path(sumo.SUMO_HOME) / "bin"


def _flags(options: dict[str, Any]) -> list[str]:
    return [f"--{name}={value}" for name, value in options.items()]
