"""A result as plain text that reads well at 80 columns."""

import shlex
import shutil
import textwrap
import unicodedata
from collections.abc import Sequence

from replay.diagnostics.assumptions import failures
from replay.estimators import estimator_of
from replay.results.ranking import ranking
from replay.results.result import Json, PolicyResult, Result
from replay.wording import COST, counted, direction, figure, printable, span


def show(result: Result) -> str:
    width = line_width()
    places = ranking(
        [vars(row) for row in result.results], result.decision.leader, result.metric
    ).values()
    rows = [result.results[place] for place in places]
    hidden = len(result.results) - len(rows)
    blocks = [
        *(wrap(printable(failure(each)), width) for each in failures(result.assumptions)),
        wrap(_heading(result), width),
        aligned(_main_table(result, rows), width)
        + (f"\n... and {counted(hidden, 'lower point')}, which --json lists" if hidden else ""),
    ]
    if estimator_of(rows[0].estimator).needs_model:
        blocks.append(aligned(_estimators_table(result, rows), width))
    if any(row.bootstrap or row.seeds for row in rows):
        note = "The interval above is for one run. Runs differ from each other by this much:"
        blocks.append(f"{note}\n{aligned(_spread_table(result, rows), width)}")
    if result.choice:
        blocks.append(
            f"Chosen on the first {counted(result.choice['split_event'], 'event')}:\n"
            f"  -p {printable(shlex.quote(result.choice['policy']))}"
        )
    return "\n\n".join([*blocks, wrap(printable(result.verdict), width)])


def line_width() -> int:
    return min(max(shutil.get_terminal_size().columns, 60), 120)


def failure(check: Json) -> str:
    if check["status"] == "assumed":
        return str(check["text"])
    return f"FAILED CHECK ({check['name']}). {check['text']} To overrule: --assume {check['name']}"


def _heading(result: Result) -> str:
    log = result.log
    facts = [counted(log["events"], "event")]
    facts += [f"{log['skipped']:,} skipped"] * bool(log["skipped"])
    facts += [counted(log["arms"], "arm")] if log["arms"] else []
    facts += [f"estimator {result.results[0].estimator}", f"{result.seconds:.1f} s"]
    return f"{log['format']} log: {', '.join(facts)}"


def _main_table(result: Result, rows: Sequence[PolicyResult]) -> list[list[str]]:
    metric, log = result.metric, result.log
    # A ratio to a mean that is not positive would put the better policy lower.
    by_ratio = log["ctr"] > 0 and metric != COST
    # Where matches are weighted and thinned, their number says little.
    weighted = rows[0].estimator != "replay"
    sizes = ["ESS", "lessons"] if weighted else ["matched"]
    against = "lift" if by_ratio else "saving" if metric == COST else "gain"
    table = [["policy", metric, "95% interval", against, *sizes, "seconds"]]
    for row in rows:
        gain = "-"
        if row.ctr is not None:
            gain = (
                f"{row.lift:.2f}x"
                if by_ratio
                else f"{direction(metric) * (row.ctr - log['ctr']):+z#.3g}"
            )
        estimate = "failed" if row.error else figure(row.ctr, metric)
        counts = [row.ess, row.lessons] if weighted else [row.matched]
        cells = ["-" if count is None else f"{count:,.0f}" for count in counts]
        table.append(
            [row.policy, estimate, span(row.ci95, metric), gain, *cells, f"{row.seconds:.2f}"]
        )
    own = [figure(log["ctr"], metric), span(log["ci95"], metric), "", f"{log['events']:,}"]
    return [*table, ["(the log's own)", *own, *[""] * len(sizes)]]


def _estimators_table(result: Result, rows: Sequence[PolicyResult]) -> list[list[str]]:
    names = list(rows[0].estimates)
    return [["policy", *map(str.upper, names)]] + [
        [row.policy, *(figure(row.estimates[name]["value"], result.metric) for name in names)]
        for row in rows
    ]


def _spread_table(result: Result, rows: Sequence[PolicyResult]) -> list[list[str]]:
    metric = result.metric
    seeds, bootstrap = any(row.seeds for row in rows), any(row.bootstrap for row in rows)
    table = [["policy"] + ["mean of seeds", "sd"] * seeds + ["bootstrap mean", "sd"] * bootstrap]
    for row in rows:
        spreads = [(row.seeds or {}, "mean")] * seeds + [(row.bootstrap or {}, "ctr")] * bootstrap
        if any(spread for spread, _ in spreads):
            cells = [
                figure(spread.get(key), metric) for spread, mean in spreads for key in (mean, "sd")
            ]
            table.append([row.policy, *cells])
    return table


def aligned(rows: list[list[str]], width: int) -> str:
    """A name that does not fit has a line of its own: it is never cut, so it can be pasted."""
    widths = [max(len(row[column]) for row in rows) for column in range(1, len(rows[0]))]
    names = [printable(row[0]) for row in rows]
    room = max(min(max(map(_cells, names)), width - sum(widths) - 2 * len(widths)), 6)
    lines = []
    for name, row in zip(names, rows, strict=True):
        gap = " " * (room - _cells(name)) if _cells(name) <= room else "\n" + " " * room
        cells = "".join(cell.rjust(size + 2) for cell, size in zip(row[1:], widths, strict=True))
        lines.append(f"{name}{gap}{cells}".rstrip())
    return "\n".join(lines)


def _cells(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def wrap(text: str, width: int) -> str:
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
