"""A grid of signalled junctions in SUMO, with its traffic."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandits.errors import InputError

EAST_WEST, NORTH_SOUTH = 0, 1
LANES_PER_AXIS = 4  # two roads in, of two lanes each
DECISION_SECONDS = 10
YELLOW_SECONDS = 3  # the start of a decision that changes the lights
ROAD_METRES = 150
SPEED = 11.1  # m/s
ARRIVALS = (0.12, 0.06)  # vehicles a second on each road into the grid, by axis

Axes = NDArray[np.int8]  # the axis that has green, by junction
Lanes = NDArray[np.int64]  # a number for each junction, axis and lane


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


class Roads:
    """A running simulation. SUMO allows one at a time in a process."""

    def __init__(self, sumo: Any) -> None:
        self._sumo = sumo
        self._signals: list[str] = list(sumo.trafficlight.getIDList())
        self._lanes: list[str] = []
        self._greens: list[list[str]] = []
        for signal in self._signals:
            self._add(signal)
        self.green: Axes = np.full(len(self._signals), EAST_WEST, np.int8)
        self.queues: Lanes = np.zeros((len(self._signals), 2, LANES_PER_AXIS), np.int64)
        self.red_seconds: Lanes = np.zeros_like(self.queues)
        self.seconds = 0
        self.arrived = 0
        for signal, greens in zip(self._signals, self._greens, strict=True):
            sumo.trafficlight.setRedYellowGreenState(signal, greens[EAST_WEST])

    def step(self, green: Axes) -> None:
        """Give green to these axes until the next decision."""
        show = self._sumo.trafficlight.setRedYellowGreenState
        changed = np.flatnonzero(green != self.green)
        for j in changed:
            show(self._signals[j], self._greens[j][self.green[j]].lower().replace("g", "y"))
        self._advance(YELLOW_SECONDS)
        for j in changed:
            show(self._signals[j], self._greens[j][green[j]])
        self._advance(DECISION_SECONDS - YELLOW_SECONDS)
        self.green = green.copy()
        # Moving vehicles count too, or a queue would seem gone as soon as it began to roll.
        counts = map(self._sumo.lane.getLastStepVehicleNumber, self._lanes)
        self.queues = np.fromiter(counts, np.int64).reshape(self.queues.shape)
        self.red_seconds = self.red_seconds + DECISION_SECONDS
        self.red_seconds[np.arange(len(green)), green] = 0

    def _advance(self, seconds: int) -> None:
        for _ in range(seconds):
            self._sumo.simulationStep()
            self.arrived += self._sumo.simulation.getArrivedNumber()
        self.seconds += seconds

    def _add(self, signal: str) -> None:
        lights = self._sumo.trafficlight
        lanes = lights.getControlledLanes(signal)  # one for each letter of a state
        states = [phase.state for phase in lights.getAllProgramLogics(signal)[0].phases]
        by_axis = {_axis(self._sumo, lanes[s.index("G")]): s for s in states if "G" in s}
        self._greens.append([by_axis[EAST_WEST], by_axis[NORTH_SOUTH]])
        self._lanes += sorted(set(lanes), key=lambda lane: (_axis(self._sumo, lane), lane))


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
                (road, leading_to[start], _axis(sumo, f"{road}_0"))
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


def _axis(sumo: Any, lane: str) -> int:
    (x0, y0), *_, (x1, y1) = sumo.lane.getShape(lane)
    return EAST_WEST if abs(x1 - x0) > abs(y1 - y0) else NORTH_SOUTH


def _flags(options: dict[str, Any]) -> list[str]:
    return [f"--{name}={value}" for name, value in options.items()]
