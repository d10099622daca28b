from typing import get_type_hints

import pytest

from replay import Request, evaluate, sweep
from replay.evaluator import Keywords, ResourceKeywords
from replay.logs import ReadOptions
from replay.logs.keywords import ReadKeywords, Sources
from replay.options import Options, Resources


def test_the_keywords_are_the_options():
    assert ReadKeywords.__optional_keys__ == set(ReadOptions.model_fields)
    assert ResourceKeywords.__optional_keys__ == set(Resources.model_fields)
    assert {"seed", *Keywords.__optional_keys__} == {*Options.model_fields, *Resources.model_fields}


@pytest.mark.parametrize("function", [evaluate, sweep, Request.run])
def test_signatures_resolve_and_hold_no_any(function):
    hints = get_type_hints(function)
    assert hints["sources"] == Sources
    assert "Any" not in str(hints)
