"""The compiled reading of features against the plain one."""

import random

from replay.logs.formats.vowpal_contexts import contexts_in
from replay.logs.formats.vowpal_lines import features_in
from replay.logs.reading import BadRecord

PLAIN = ["a", "b", "é", "c:2", "d:-0.25", "e:1e-3", "f:0", "city:paris", "g:0.1234567890123456789"]
ODD = [
    "a:3",
    ":1",
    "h:",
    "h:.5",
    "h:+1",
    "h:1_0",
    "h:1:2",
    "i:nan",
    "i:1e300",
    "j\tk",
    "l\u00a0m:0",
]
BARS = ["|", "|u", "|v", " ", "|u:2", "|u:x", "|\tw", "|u\ta"]


def test_any_line_reads_as_it_does_word_by_word():
    draw, lines = random.Random(0), []
    for _ in range(3000):
        words = PLAIN + BARS[:4] if draw.random() < 0.5 else PLAIN + ODD + BARS
        joint = draw.choice([" ", " ", "  ", ""])
        lines.append(
            draw.choice(["", " ", "u "]) + joint.join(draw.sample(words, draw.randrange(7)))
        )
    column, faults = contexts_in(lines)
    assert 0 < len(faults) < 1000
    for row, (line, cells) in enumerate(zip(lines, column.to_list(), strict=True)):
        try:
            wanted = features_in(line)
        except BadRecord as error:
            assert faults[row] == str(error)
        else:
            assert row not in faults, line
            assert [tuple(cell.values()) for cell in cells] == list(wanted.items()), line


def test_lines_without_features_and_with_countless_ones():
    assert contexts_in(["", ""])[0].to_list() == [[], []]
    lines = [" " + " ".join(f"{row}.{n}" for n in range(50_000)) for row in range(8)]
    assert contexts_in(lines)[0].list.len().to_list() == [50_000] * 8
