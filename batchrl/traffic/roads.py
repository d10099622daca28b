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


class Network:
    """The files of a grid, from which any process can start simulations."""

    def __init__(self, grid: Grid, folder: Path) -> None:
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
        }
        with self._started(options) as sumo:
            yield Roads(sumo)

    @contextmanager
    def _started(self, options: dict[str, Any]) -> Iterator[Any]:
        sumo, _ = require_sumo()
        quiet = {"no-step-log": "true", "no-warnings": "true", "xml-validation": "never"}
        sumo.start(["sumo", *_flags({"net-file": self._net, **quiet, **options})])
        try:
            yield sumo
        finally:
            sumo.close()

    def _find_gates(self) -> list[tuple[str, str, int]]:
        """For each point on the rim: the road in, the road out and their axis."""
        with self._started({}) as sumo:
            edge, signals = sumo.edge, set(sumo.trafficlight.getIDList())
            roads = edge.getIDList()
            leading_to = {edge.getToJunction(road): road for road in roads}
            return [
                (road, leading_to[start], axis_of(sumo, f"{road}_0"))
                for road in roads
                if (start := edge.getFromJunction(road)) not in signals
            ]

    def _trips(self, seconds: int, seed: int) -> str:
        random, gates = np.random.default_rng(seed), self._gates
        rates = [ARRIVALS[axis] for _, _, axis in gates]
        times, origins = np.nonzero(random.random((seconds, len(gates))) < rates)
        ends = (origins + random.integers(1, len(gates), len(origins))) % len(gates)
        trips = (
            f'<trip id="{number}" depart="{time}" from="{gates[origin][0]}" to="{gates[end][1]}"'
            ' departLane="best" departSpeed="max"/>\n'
            for number, (time, origin, end) in enumerate(zip(times, origins, ends, strict=True))
        )
        return f"<routes>\n{''.join(trips)}</routes>\n"


@contextmanager
def build(grid: Grid) -> Iterator[Network]:
    with TemporaryDirectory(prefix="armchair-") as folder:
        yield Network(grid, Path(folder))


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
