"""Fill the kernel cache on two cores, so that no test and no test's server waits for a compiler."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from bandits.engine.compiled import rehearse
from bandits.policies.trained import Trained
from bandits.warmup import every_variant

if __name__ == "__main__":
    variants = [*every_variant(), Trained()]
    # One after the other first: what all kinds share is then compiled once.
    rehearse(variants[0], replay=True)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(partial(rehearse, replay=True), reversed(variants)))
