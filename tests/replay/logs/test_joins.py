"""A second table, against a join that is done by hand."""

import random
import shlex
from collections import Counter

import pytest

from bandits.errors import InputError
from replay import evaluate, scan
from replay.logs import ReadOptions, preview
from replay.logs.conversion import convert
from tests.replay.logs.helpers import events_in, read, write, write_table

KINDS = ["csv", "jsonl", "parquet"]


@pytest.mark.parametrize(("ours", "theirs"), list(zip(KINDS, KINDS[1:] + KINDS[:1], strict=True)))
def test_rewards_are_summed_and_the_order_is_kept(tmp_path, ours, theirs):
    draw = random.Random(0)
    ids = draw.sample(range(1000), 300)
    orders = [
        {"Visit": float(draw.randrange(1000)), "amount": draw.randrange(1, 9)} for _ in range(400)
    ]
    log = write_table(tmp_path / f"log.{ours}", [{"id": id, "arm": "ab"[id % 2]} for id in ids])
    options = {
        "join": write_table(tmp_path / f"orders.{theirs}", orders),
        "on": "id=visit",
        "reward": "amount",
        "default_reward": 0,
    }
    events, opened = read(log, **options)
    assert [event.reward for event in events] == [
        sum(order["amount"] for order in orders if order["Visit"] == id) for id in ids
    ]
    counts = Counter(order["Visit"] for order in orders)
    assert [
        int(each.rpartition(" ")[2][:-1])
        for each in opened.warnings
        if ": " in each and "context" not in each
    ] == [
        sum(id not in counts for id in ids),
        sum(count for id, count in counts.items() if id not in ids),
        sum(counts[id] > 1 for id in ids),
    ]
    assert "summed" in opened.warnings[2]
    convert(log, tmp_path / "converted", ReadOptions(**options))
    assert events_in(tmp_path / "converted") == events == events_in(scan(log, **options))


def test_context_from_a_table_of_users(tmp_path):
    log = write(tmp_path / "log", "user,day,arm,click\nu1,1,a,1\nu2,1,b,0\nu1,1,b,0\nu1,2,a,0\n")
    users = write(tmp_path / "users", "user;day;age;click\nu1;1;0,5;x\nu2;1;2,5;y\n")
    options = {"join": users, "on": "user,day"}
    events, opened = read(log, context="*", **options)
    assert [event.context for event in events[1:]] == [
        {"age": 2.5, "click_right=y": 1},
        {"age": 0.5, "click_right=x": 1},
        {},
    ]
    assert opened.warnings == [f"Rows of the log with no partner in {users}: 1."]
    assert len(events_in(log, where="age < 1", **options)) == 2


def test_faults_of_a_join(tmp_path):
    log = write(tmp_path / "log", "id,arm\n1,a\n1,b\n2,a\n")

    def joined(text, on="id"):
        return read(log, join=write(tmp_path / "orders", text), on=on, default_reward=0)[1].warnings

    assert "counted for each row" in joined("id,reward\n1,5\n")[1]
    with pytest.raises(InputError, match=r'no key of the log is in .* first is "1"'):
        joined("id,reward\ne1,5\n")
    with pytest.raises(InputError, match="orders, line 3: expected a number"):
        joined("id,reward\n1,5\n2,lots\n")
    with pytest.raises(InputError, match=r'orders: there is no column "id" .--on'):
        joined("key,reward\n1,5\n")
    with pytest.raises(InputError, match="go together"):
        joined("id,reward\n1,5\n", on=None)


@pytest.mark.parametrize(
    ("header", "row", "guessed"),
    [
        (
            "user_id,timestamp,group,converted,country",
            "{n},2026-01-01,{arm},{flag},c{few}",
            {"arm": "group", "reward": "converted", "context": ["country"]},
        ),
        (
            "visitorId,Variant Name,revenue,is_new",
            "{few},{arm},{blank},{flag}",
            {
                "arm": "Variant Name",
                "reward": "revenue",
                "default_reward": 0,
                "user": "visitorId",
                "context": ["is_new"],
            },
        ),
        ("userId,movieId,rating", "{n},{few},{few}", {"arm": "movieId", "reward": "rating"}),
        (
            "age_group,offer,click_prob,clicked,add_to_cart",
            "g{few},{arm},0.{few},{flag},{flag}",
            {"arm": "offer", "reward": "clicked", "context": ["age_group"]},
        ),
        ("k,farbe,ok", "{n}.5,{arm},{flag}", {"arm": "farbe", "reward": "ok", "context": ["k"]}),
    ],
)
def test_a_first_command_is_ready_to_paste(tmp_path, header, row, guessed):
    rows = (
        row.format(
            n=n, arm="xy"[n % 2], flag=int(n % 5 == 0), few=n % 7, blank="9.5" * (n % 3 == 0)
        )
        for n in range(60)
    )
    log = write(tmp_path / "my log.csv", "\n".join([header, *rows]))
    assert preview(log).guesses == guessed
    with pytest.raises(InputError, match="The columns are") as refusal:
        events_in(log)
    words = shlex.split(str(refusal.value).splitlines()[-1])
    assert words[:3] == ["armchair", "replay", str(log)]
    options = {
        flag[2:].replace("-", "_"): value
        for flag, value in zip(words[3::2], words[4::2], strict=True)
    }
    assert options.keys() == guessed.keys() and len(events_in(log, **options)) == 60


def test_context_that_teaches_nothing_or_looks_like_codes(tmp_path):
    rows = "".join(f"a,1,note {n},{n % 3 + 1}\n" for n in range(60))
    log = write(tmp_path / "log", "arm,click,note,shop_id\n" + rows)
    text, codes = read(log, context="*")[1].warnings
    assert '"note" has a different text in nearly every row' in text and "--categorical" in codes


def test_totals_in_the_second_table_are_summed_whole(tmp_path):
    log = write(tmp_path / "log", "ad,arm\nx,a\ny,b\nNULL,b\n")
    text = "ad,kind,shown,clicks\nx,new,100,10\nx,old,200,20\ny,new,100,20\nNULL,new,9,9\n"
    options = {"join": write(tmp_path / "days", text), "on": "ad", "reward": "clicks"}
    result = evaluate(log, ["fixed:arm=a", "fixed:arm=b"], trials="shown", skip_bad=True, **options)
    assert [(row.clicks, row.matched) for row in result.results] == [(30, 300), (20, 100)]
    with pytest.raises(InputError, match="differs between rows"):
        events_in(log, where="kind = 'new'", **options)
    assert (
        "give the reward away"
        in read(log, context="kind", default_reward=0, **options)[1].warnings[0]
    )


def test_a_join_that_adds_nothing_is_pointed_out(tmp_path):
    log, orders = (
        write(tmp_path / "log", "id,arm,reward\n1,a,\n"),
        write(tmp_path / "o", "id,reward\n1,5\n"),
    )
    assert "reward_right" in read(log, join=orders, on="id", default_reward=0)[1].warnings[0]
