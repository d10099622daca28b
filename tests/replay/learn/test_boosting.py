import builtins

import numpy as np
import pytest

from bandits.errors import InputError
from replay.learn.boosting import Examples, Trees, boost


@pytest.mark.slow
def test_trees_learn_a_step_quietly_and_survive_as_text(capfd):
    x = np.random.default_rng(0).random((1000, 2))
    examples = Examples(x, (x[:, 0] > 0.5) * 3.0)
    trees = boost(examples.take(slice(800)), examples.take(slice(800, None)))
    points = np.array([[0.2, 0.5], [0.8, 0.5]])
    assert trees.predict(points) == pytest.approx([0, 3], abs=0.1)
    assert np.array_equal(Trees.from_text(trees.to_text()).predict(x), trees.predict(x))
    assert capfd.readouterr() == ("", "")


def test_a_missing_openmp_says_what_to_install(monkeypatch):
    real = builtins.__import__

    def without_openmp(name, *rest, **named):
        if name == "lightgbm":
            raise OSError("libgomp.so.1: cannot open shared object file")
        return real(name, *rest, **named)

    monkeypatch.setattr(builtins, "__import__", without_openmp)
    with pytest.raises(InputError, match="apt-get install libgomp1"):
        Trees.from_text("")
