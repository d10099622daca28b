"""The lights and the queues of a running SUMO simulation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

EAST_WEST, NORTH_SOUTH = 0, 1
LANES_PER_AXIS = 4  # two roads in, of two lanes each
DECISION_SECONDS = 10
YELLOW_SECONDS = 3  # the start of a decision that changes the lights

Axes = NDArray[np.int8]  # the axis that has green, by junction
Lanes = NDArray[np.int64]  # a number for each junction, axis and lane


class Roads:
    """A running simulation. SUMO allows one at a time in a process."""

    def __init__(self, sumo: Any, mesoscopic: bool = False) -> None:
        self._sumo = sumo
        self._mesoscopic = mesoscopic
        # Mesoscopic vehicles drive through yellow and need no time to pull away, so that changing
        # the lights would cost nothing. Red in its place loses the seconds that real drivers do.
        self._yellow = "r" if mesoscopic else "y"
        self._signals: list[str] = list(sumo.trafficlight.getIDList())
        self._lanes: list[str] = []
        self._greens: list[list[str]] = []
        for signal in self._signals:
            self._add(signal)
        self._roads = [sumo.lane.getEdgeID(lane) for lane in self._lanes[::2]]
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
            ending = self._greens[j][self.green[j]]
            show(self._signals[j], ending.lower().replace("g", self._yellow))
        self._advance(YELLOW_SECONDS)
        for j in changed:
            show(self._signals[j], self._greens[j][green[j]])
        self._advance(DECISION_SECONDS - YELLOW_SECONDS)
        self.green = green.copy()
        self.queues = self._count_vehicles().reshape(self.queues.shape)
        self.red_seconds = self.red_seconds + DECISION_SECONDS
        self.red_seconds[np.arange(len(green)), green] = 0

    def _count_vehicles(self) -> Lanes:
        """Moving vehicles count too, or a queue would seem gone as soon as it began to roll."""
        if not self._mesoscopic:
            return np.fromiter(map(self._sumo.lane.getLastStepVehicleNumber, self._lanes), np.int64)
        # That model counts by road, so the two lanes share a road's vehicles evenly.
        by_road = np.fromiter(map(self._sumo.edge.getLastStepVehicleNumber, self._roads), np.int64)
        return np.add.outer(by_road, [1, 0], dtype=np.int64) // 2

    def _advance(self, seconds: int) -> None:
        self.seconds += seconds
        self._sumo.simulationStep(self.seconds)
        self.arrived += self._sumo.simulation.getArrivedNumber()

    def _add(self, signal: str) -> None:
        lights = self._sumo.trafficlight
        lanes = lights.getControlledLanes(signal)  # one for each letter of a state
        states = [phase.state for phase in lights.getAllProgramLogics(signal)[0].phases]
        by_axis = {axis_of(self._sumo, lanes[s.index("G")]): s for s in states if "G" in s}
        self._greens.append([by_axis[EAST_WEST], by_axis[NORTH_SOUTH]])
        self._lanes += sorted(set(lanes), key=lambda lane: (axis_of(self._sumo, lane), lane))


def axis_of(sumo: Any, lane: str) -> int:
    (x0, y0), *_, (x1, y1) = sumo.lane.getShape(lane)
    return EAST_WEST if abs(x1 - x0) > abs(y1 - y0) else NORTH_SOUTH
