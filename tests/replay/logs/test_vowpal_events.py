"""The compiled reading of features against the plain one."""

import random

import numpy as np

from replay.logs.formats.vowpal_events import add_contexts
from replay.logs.formats.vowpal_lines import features_in
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.contexts import Contexts, Names
from replay.logs.reading import BadRecord
from replay.logs.sources.source import padded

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


def contexts_in(lines):
    sizes = np.array([len(line.encode()) for line in lines])
    ends, chunk = (sizes + 1).cumsum() - 1, Chunk(None, np.arange(len(lines)))
    text = padded("".join(f"{line}\n" for line in lines).encode())
    add_contexts(chunk, text, np.column_stack([ends - sizes, ends]))
    rows = Contexts(chunk, names := Names()).build()
    names = list(names)
    pairs = (zip(*rows.row(row), strict=True) for row in range(len(lines)))
    return [[(names[name], value) for name, value in row] for row in pairs], chunk.faults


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
    for row, (line, cells) in enumerate(zip(lines, column, strict=True)):
        try:
            wanted = features_in(line)
        except BadRecord as error:
            assert faults[row] == str(error)
        else:
            assert row not in faults, line
            assert cells == list(wanted.items()), line


def test_lines_without_features_and_with_countless_ones():
    assert contexts_in(["", ""])[0] == [[], []]
    lines = [" " + " ".join(f"{row}.{n}" for n in range(50_000)) for row in range(8)]
    assert list(map(len, contexts_in(lines)[0])) == [50_000] * 8
