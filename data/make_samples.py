"""Write the simulated sample logs beside this file: `python data/make_samples.py`."""

from pathlib import Path

import numpy as np
import polars as pl

from replay.simulate import World

FOLDER = Path(__file__).parent
ARMS = np.array(["free-shipping", "ten-percent-off", "new-arrivals"])
SHOWN_SHARES = np.array([0.5, 0.3, 0.2])


def shop(count: int = 6000) -> pl.DataFrame:
    """Phone users like free shipping, and those who often come back like what is new."""
    random = np.random.default_rng(0)
    phone, visits = random.random(count) < 0.55, random.geometric(0.25, count)
    chances = np.column_stack(
        [0.04 + 0.12 * phone, 0.15 - 0.09 * phone, 0.03 + 0.02 * np.minimum(visits, 12)]
    )
    shown = random.choice(len(ARMS), count, p=SHOWN_SHARES)
    click = random.random(count) < chances[np.arange(count), shown]
    time = np.datetime64("2026-03-02T00:00:00") + np.cumsum(random.integers(1, 200, count))
    return pl.DataFrame(
        {
            "time": time.astype(str),
            "device": np.where(phone, "phone", "desktop"),
            "country": random.choice(["DE", "FR", "JP", "US"], count),
            "visits": visits,
            "arm": ARMS[shown],
            "propensity": SHOWN_SHARES[shown],
            "click": click.astype(int),
            "revenue": (click * random.lognormal(3, 0.5, count)).round(2),
            "candidate": np.where(phone, ARMS[0], ARMS[1]),
        }
    )


if __name__ == "__main__":
    World("r6a", 5000, arms=5).write(FOLDER / "r6a-sample.gz")
    World("r6b", 10_000, arms=5).write(FOLDER / "r6b-sample.gz")
    shop().write_csv(FOLDER / "shop-sample.csv")
