"""Small logs of rankings, and the estimators worked out from their definitions."""

import json

import polars as pl

from replay.simulate.shelf import Shelf

OPTIONS = {"slate": "slate", "position": "position", "context": "group"}
FIXED = "fixed:arm=a1>a3>a2"


def table(events=300, arms=4, **more):
    return pl.concat(Shelf(events, 3, arms, **more).frames())


def slates_of(rows):
    return [each.to_dicts() for each in rows.partition_by("slate", maintain_order=True)]


def by_definition(rows, ranking=("a1", "a3", "a2")):
    totals, slates = dict.fromkeys(["iips", "rips", "pi", "ips"], 0.0), slates_of(rows)
    for slate in slates:
        agrees, weights = True, []
        for row, arm in zip(slate, ranking, strict=False):
            agrees &= row["arm"] == arm
            weights.append((row["arm"] == arm) / row["propensity"])
            totals["iips"] += weights[-1] * row["click"]
            totals["rips"] += agrees * row["click"] / row["prefix_propensity"]
        reward = sum(row["click"] for row in slate)
        totals["pi"] += (sum(weights) - len(slate) + 1) * reward
        totals["ips"] += agrees * reward / slate[-1]["prefix_propensity"]
    return {name: total / len(slates) for name, total in totals.items()}


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def exported(rows):
    """As the service writes them."""
    names = {"propensity": "probability", "prefix_propensity": "prefix_probability"}
    names |= {"arm": "arm", "click": "reward"}
    return [
        {
            "event_id": str(slate[0]["slate"]),
            "context": {"group": slate[0]["group"]},
            "arms": sorted(set(rows["arm"])),
            "ranking": [{new: row[old] for old, new in names.items()} for row in slate],
        }
        for slate in slates_of(rows)
    ]


def conditional(slate):
    """Each row's action from 0, its cost, and its chance given the rows above."""
    above = [1.0, *(row["prefix_propensity"] for row in slate)]
    return [
        (int(row["arm"][1:]) - 1, -row["click"], min(row["prefix_propensity"] / before, 1.0))
        for row, before in zip(slate, above, strict=False)
    ]


def as_ccb_text(rows):
    arms = range(1, rows["arm"].n_unique() + 1)
    actions = "".join(f"ccb action |A a{arm}\n" for arm in arms)
    return "".join(
        f"ccb shared |U {slate[0]['group']}\n{actions}"
        + "".join(f"ccb slot {a}:{cost}:{p!r} |\n" for a, cost, p in conditional(slate))
        + "\n"
        for slate in slates_of(rows)
    )


def as_ccb_json(rows):
    actions = [{"_tag": f"a{arm}", "A": {"id": f"a{arm}"}} for arm in range(1, 5)]
    return [
        {
            "c": {
                "U": {"group": slate[0]["group"]},
                "_multi": actions,
                "_slots": [{}] * len(slate),
            },
            "_outcomes": [
                {"_label_cost": cost, "_a": [a], "_p": [p]} for a, cost, p in conditional(slate)
            ],
        }
        for slate in slates_of(rows)
    ]
