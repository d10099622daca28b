import numpy as np
import pytest

from replay.simulate import World


@pytest.mark.parametrize("format", ["r6a", "r6b"])
@pytest.mark.parametrize("seed", range(3))
def test_has_the_shape_of_r6(format, seed):
    world = World(format, 40_000, seed)
    stretches = list(world.stretches())
    chances = np.concatenate([stretch.chances for stretch in stretches])
    clicks = sum(stretch.clicks.sum() for stretch in stretches)
    assert 0.03 < world.true_ctr("random") == pytest.approx(chances.mean())
    assert chances.mean() < 0.04
    assert abs(clicks - 40_000 * chances.mean()) < 4 * clicks**0.5
    assert stretches[0].ids != stretches[-1].ids
    first = stretches[0].chances
    assert first.max(axis=1).mean() > 1.05 * first.mean(axis=0).max()  # the user matters


def test_states_the_true_ctr_of_any_policy():
    class Always:
        def choose(self, context, arms):
            return "id-500020"

        def learn(self, context, arm, reward):
            pass

    world = World("r6b", 3000)
    columns = [s.chances[:, s.ids.index("id-500020")] for s in world.stretches()]
    truth = pytest.approx(np.concatenate(columns).mean())
    assert world.true_ctr("fixed:arm=id-500020") == truth
    assert world.true_ctr(Always()) == truth


def test_the_command_writes_the_same_bytes_for_the_same_seed(armchair, tmp_path):
    for name in ("a.gz", "b.gz"):
        run = armchair("simulate", "--events", 500, "-o", tmp_path / name, "-p", "random")
        assert run.stdout.startswith("random: true CTR 0.03")
    assert (tmp_path / "a.gz").read_bytes() == (tmp_path / "b.gz").read_bytes()


@pytest.mark.parametrize("bad", [["--events", "0"], ["--format", "r7"], ["-o", "no/folder/log"]])
def test_bad_options_exit_2(armchair, tmp_path, bad):
    run = armchair("simulate", "-o", "log", *bad, cwd=tmp_path)
    assert (run.returncode, run.stderr[:6]) == (2, "Error:")
    assert not list(tmp_path.iterdir())
