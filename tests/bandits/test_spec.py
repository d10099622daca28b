import pytest

from bandits import InputError, create
from bandits.spec import parse, validate
from bandits.warmup import every_variant


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("linubc", 'Did you mean "linucb"'),
        ("flinucb_sa", 'Did you mean "flinucb-sa"'),
        ("linucb:kapa=1", 'Did you mean "kappa"'),
        ("random:arm=1", "takes none"),
        ("linucb:kappa", "expected key=value"),
        ("linucb:kappa=1,kappa=2", "twice"),
        ("linucb:kappa=nan", "kappa"),
        ("linucb:kappa=0,5", "kappa"),
        ("linucb:ridge=0", "ridge"),
        ("flinucb-sa:model=hybrid", "model"),
        ("egreedy:epsilon=2", "epsilon"),
        ("fixed", "arm is required"),
        ("py:os.system", "unknown kind"),
        ("", "unknown kind"),
    ],
)
def test_a_bad_spec_says_what_to_change(spec, message):
    with pytest.raises(InputError, match=message):
        create(spec)


def test_settings_survive_as_text_and_as_a_mapping():
    for settings in [*every_variant(), parse("linucb:kappa=0.1,ridge=1e-7")]:
        assert parse(settings.spec) == validate(settings.model_dump()) == settings


def test_an_arm_is_text():
    assert create("fixed:arm=007").choose({}, [7, "007"]) == "007"
    assert create("fixed:arm=7").choose({}, ["007", 7]) == 7
    assert validate({"kind": "fixed", "arm": 7}).arm == "7"


def test_baselines_follow_their_formulas():
    ucb, greedy = create("ucb:kappa=2"), create("egreedy:epsilon=0.3")
    for reward in (1, 0, 1):
        ucb.learn({}, "a", reward)
        greedy.learn({}, "a", reward)
    assert ucb.scores({}, ["a", "b"]) == pytest.approx({"a": 2 / 4 + 2 / 4**0.5, "b": 2})
    assert greedy.scores({}, ["a", "b"]) == pytest.approx({"a": 2 / 3, "b": 0})
    assert greedy.decide({}, list("abc")).probabilities == pytest.approx([0.8, 0.1, 0.1])
