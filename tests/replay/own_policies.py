"""Policies for tests that run in other processes."""

import os
import time
from pathlib import Path


class Nth:
    def __init__(self, place=0, seed=0, pause=0.0, signal=None):
        self.place, self.pause, self.signal = place + seed, pause, signal

    def choose(self, context, arms):
        if self.signal:
            Path(self.signal, str(os.getpid())).touch()
            self.signal = None
        time.sleep(self.pause)
        return arms[self.place % len(arms)]

    def learn(self, context, arm, reward):
        pass
