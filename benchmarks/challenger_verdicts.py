"""How often, and how soon, a simulated trial names a side. It calls the service's own test."""

import argparse

import numpy as np

from armchair.service import sequence

LOOK_EVERY = 200


def first_verdict(generator, rates, events, share=0.1, users=None, by_user=True):
    """The first status other than "running", and the number of events by then.

    With `users`, some come back far more often than others, and each has a click rate of their own.
    """
    people = users or events
    who = np.arange(events)
    appetite = np.ones(people)
    if users:
        visits = generator.lognormal(0, 1, users)
        who = generator.choice(users, events, p=visits / visits.sum())
        appetite = generator.beta(0.5, 0.5 / rates[0] - 0.5, users) / rates[0]
    sides = (generator.random(people) < share).astype(int)[who]
    groups = generator.integers(sequence.GROUPS, size=events)
    if by_user:
        groups = generator.integers(sequence.GROUPS, size=people)[who]
    clicks = generator.random(events) < np.array(rates)[sides] * appetite[who]
    sums = sequence.from_bytes()
    for end in range(LOOK_EVERY, events + 1, LOOK_EVERY):
        part = slice(end - LOOK_EVERY, end)
        sequence.add(sums, sides[part], groups[part], clicks[part])
        if (status := sequence.compare(sums).status) != "running":
            return status, end
    return "running", events


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=1000)
    parser.add_argument("--events", type=int, default=100_000)
    arguments = parser.parse_args()
    cases = {
        "Both 2%": {"rates": (0.02, 0.02)},
        "Both 30%": {"rates": (0.3, 0.3)},
        "Both 2%, 5,000 returning users": {"rates": (0.02, 0.02), "users": 5000},
        "Both 30%, 5,000 returning users": {"rates": (0.3, 0.3), "users": 5000},
        "The same, if users were ignored": {"rates": (0.3, 0.3), "users": 5000, "by_user": False},
        "Challenger 3%, incumbent 4%": {"rates": (0.04, 0.03)},
    }
    print("| Click rates | Called better | Called worse | Median events until the end |")
    print("|---|--:|--:|--:|")
    for seed, (name, case) in enumerate(cases.items()):
        generator = np.random.default_rng(seed)
        runs = [
            first_verdict(generator, events=arguments.events, **case)
            for _ in range(arguments.tests)
        ]
        statuses, ends = map(np.array, zip(*runs, strict=True))
        shares = " | ".join(f"{np.mean(statuses == each):.1%}" for each in ("better", "worse"))
        print(f"| {name} | {shares} | {np.median(ends):,.0f} |", flush=True)


if __name__ == "__main__":
    main()
