"""Write model files of the current format, and their scores, for later releases to open.

python -m tests.bandits.stored_models
"""

import json
import zipfile
from pathlib import Path

import numpy as np

from bandits import Limits, create
from bandits.engine.archive import VERSION
from tests.bandits.reference import random_arms, random_context, teach

FOLDER = Path(__file__).parent / "stored"
CONTEXT = {"f0": 1.0, "f3": -0.5, "never seen": 2.0}
SPECS = {
    "ucb": ("ucb", None),
    "hybrid": ("linucb:model=hybrid,half_life=50", None),
    "thompson": ("thompson:model=shared", None),
    "sa": ("flinucb-sa", None),
    "auto": ("auto", None),
    "auto by SGD": ("auto", Limits(memory_mb=0.016)),
}
LEARNERS = ("linear", "tree", "boosted")


def trained_file(learner):
    """A stored file of `armchair train`, and a request with the scores that it gave."""
    with zipfile.ZipFile(FOLDER / "trained-2.zip") as archive:
        return archive.read(f"{learner}.model"), json.loads(archive.read(f"{learner}.json"))


def write_trained():
    from replay import train
    from tests.replay.training.helpers import logged, planted

    request = {"context": {"age": 50, "device": "phone", "new": 1}, "arms": ["a", "b", "c", "new"]}
    with zipfile.ZipFile(FOLDER / f"trained-{VERSION}.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for learner in LEARNERS:
            policy = train(logged(planted), context=["age", "device"], learner=learner).policy
            expected = request | {"scores": policy.decide(**request, event=1).scores}
            archive.writestr(f"{learner}.model", policy.to_bytes())
            archive.writestr(f"{learner}.json", json.dumps(expected))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with zipfile.ZipFile(FOLDER / f"version-{VERSION}.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for name, (spec, limits) in SPECS.items():
            random, policy = np.random.default_rng(0), create(spec, 7, limits)
            arms = random_arms(random)
            teach(random, [policy], arms, 40, random_context)
            expected = {"arms": arms, "scores": policy.decide(CONTEXT, arms, event=1).scores}
            archive.writestr(f"{name}.model", policy.to_bytes())
            archive.writestr(f"{name}.json", json.dumps(expected))
    write_trained()
