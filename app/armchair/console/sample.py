"""A simulated log to try the console on. It is made on demand, so an installed copy has it too."""

import random

NAME = "simulated-sample.csv"
CONTEXT = ["device", "visitor", "country"]

_EVENTS = 60_000
_CLICK_RATES = {
    "free-shipping": 0.05,
    "new-arrivals": 0.035,
    "get-the-app": 0.025,
    "loyalty-points": 0.03,
    "gift-cards": 0.02,
}
_APPEAL = {  # multiplies the rate
    ("get-the-app", "phone"): 3.2,
    ("new-arrivals", "tablet"): 2.2,
    ("loyalty-points", "returning"): 2.4,
    ("free-shipping", "new"): 1.3,
}


def sample_log() -> bytes:
    """A shop's banners, shown uniformly at random. The country makes no difference."""
    draws, banners = random.Random(0), list(_CLICK_RATES)
    lines = [",".join([*CONTEXT, "arm", "click"])]
    for _ in range(_EVENTS):
        [device] = draws.choices(["phone", "desktop", "tablet"], [5, 4, 1])
        visitor, country = draws.choice(["new", "returning"]), draws.choice(["DE", "FR", "US"])
        arm = draws.choice(banners)
        rate = _CLICK_RATES[arm] * _APPEAL.get((arm, device), 1) * _APPEAL.get((arm, visitor), 1)
        lines.append(f"{device},{visitor},{country},{arm},{int(draws.random() < rate)}")
    return "\n".join([*lines, ""]).encode()
