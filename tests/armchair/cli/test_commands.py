import json
import signal
import subprocess
import sys
import time

import pytest

from armchair.cli.table import show
from bandits import load
from replay import evaluate, sweep
from replay.simulate import World
from tests.replay.helpers import events_of, simulated, timeless, write_csv

CTR = [[0.1, 0.3, 0.2], [0.4, 0.1, 0.2]]
OWN = """
import time

class Last:
    def __init__(self, pause=0):
        self.pause = pause

    def choose(self, context, arms):
        if self.pause:
            open("started", "w").close()
            time.sleep(self.pause)
        return max(arms)

    def learn(self, context, arm, reward):
        pass
"""


@pytest.fixture
def log(tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    return write_csv(tmp_path / "log.csv", simulated(3000, CTR))


def test_json_trace_model_and_report(armchair, log, tmp_path):
    specs = ["linucb: kappa=0.50", "py:mine.Last", "fixed:arm=2"]
    outputs = ["--trace", "t.csv", "--save", "best.model", "--report", "r.html"]
    policies = [f"--policy={spec}" for spec in specs]
    done = armchair(
        "replay", log, "--context", "group", *policies, "--json", *outputs, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    learner, own, fixed = answer["results"]
    assert [row["policy"] for row in answer["results"]] == specs
    assert (answer["log"]["format"], answer["log"]["events"], answer["warnings"]) == (
        "csv",
        3000,
        [],
    )
    assert (own["matched"], own["clicks"]) == (fixed["matched"], fixed["clicks"])
    rows = (tmp_path / "t.csv").read_text().splitlines()
    assert len(rows) == 1 + learner["matched"] + 2 * fixed["matched"]
    trained = evaluate(log, specs[0], context="group").policies[specs[0]]
    probe = {"group": "g1"}, ["0", "1", "2"]
    assert load(tmp_path / "best.model").scores(*probe) == trained.scores(*probe)
    assert "group=g1" in (tmp_path / "r.html").read_text()


def test_sweep_prints_a_spec_to_paste(armchair, log):
    done = armchair("sweep", log, "-p", "fixed:arm=1|0|2", "--seeds", 2)
    assert "\n  -p fixed:arm=0\n" in done.stdout
    assert "Warning: " in done.stderr
    assert "Warning" not in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "py:absent.Policy"], "No module named 'absent'"),
        (["-p", "py:mine.First"], "has no class First"),
        (["--trace", "log.csv"], "is the log itself"),
        (["--memory-mb", "0"], "--memory-mb: "),
    ],
)
def test_bad_usage(armchair, log, arguments, message):
    before = log.read_bytes()
    done = armchair("replay", log, *arguments, cwd=log.parent)
    assert (done.returncode, done.stdout, log.read_bytes()) == (2, "", before)
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("command", ["replay", "sweep"])
@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_slow_policy(command, log, tmp_path):
    arguments = [sys.executable, "-m", "armchair", command, log, "-p", "py:mine.Last:pause=3600"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not (tmp_path / "started").exists():
                assert process.poll() is None
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()


@pytest.mark.slow
def test_an_r6_replay_imports_nothing_heavy(tmp_path):
    World("r6b", 500).write(tmp_path / "day.gz")
    script = (
        "import sys; from armchair.cli import build; "
        "build()(['replay', 'day.gz', '-p', 'random'], standalone_mode=False); "
        "assert not {'scipy.stats', 'jinja2', 'sqlalchemy', 'dask'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)


def test_the_table_fits_80_columns_and_sends_no_commands_to_the_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    long = "linucb:kappa=0.123456,ridge=123456,model=disjoint,half_life=100000"
    events = simulated(3000, CTR, [0.5, 0.3, 0.2])
    text = show(evaluate(events, {long: "ucb", "\x1b[2J[red]": "random"}, seeds=2, bootstrap=2))
    assert max(map(len, text.splitlines())) <= 80
    assert long in text
    assert "\\x1b[2J[red]" in text


def test_the_table_says_mean_reward_and_gives_no_ratio_of_costs():
    text = show(evaluate(events_of([0, 1] * 50, [-1, -3] * 50, 2), "fixed:arm=0"))
    assert "CTR" not in text
    assert text.splitlines()[2].split()[1:3] == ["mean", "reward"]
    assert "+1.00" in text


def test_a_long_sweep_shows_its_best_points():
    grid = "egreedy:epsilon=" + "|".join(str(step / 40) for step in range(40))
    assert "lower points, which --json lists" in show(sweep(simulated(300, CTR), grid))


def test_r6_csv_and_parquet_give_the_same_result(armchair, tmp_path):
    world = World("r6b", 4000, arms=5)
    world.write(tmp_path / "day.gz")
    lines = ["arm,click,pool," + ",".join(str(feature) for feature in range(2, 137))]
    for stretch in world.stretches():
        for user, shown, click in zip(stretch.users, stretch.shown, stretch.clicks, strict=True):
            features = ",".join(f"{value:g}" for value in user)
            lines.append(f"{stretch.ids[shown]},{click:d},{'|'.join(stretch.ids)},{features}")
    (tmp_path / "day.csv").write_text("\n".join(lines))
    assert armchair("convert", "day.gz", "-o", "day.parquet", cwd=tmp_path).returncode == 0
    policies = ["random", "egreedy", "linucb:kappa=0.2"]
    found = [
        timeless(
            evaluate(tmp_path / name, policies, segments=True, bootstrap=1, **options).to_dict()
        )
        for name, options in [
            ("day.gz", {}),
            ("day.parquet", {}),
            ("day.csv", {"pool": "pool", "context": "[0-9]*"}),
        ]
    ]
    for each in found:
        del each["log"]["format"]
    assert found[0] == found[1] == found[2]
