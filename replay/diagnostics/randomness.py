"""Whether arms were drawn as the log says: its `propensities`, `overlap` and `confounders`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.balance import MATERIALLY, Balance, Gap
from replay.diagnostics.columns import Column
from replay.diagnostics.combinations import combined
from replay.diagnostics.cycles import by_cycles
from replay.diagnostics.leaks import Foretelling
from replay.diagnostics.overlooked import Overlooked, find_propensities
from replay.diagnostics.rows import Rows
from replay.diagnostics.slicings import Slicing, by_column, by_outlook
from replay.diagnostics.streaks import find_streaks
from replay.logs.reading import quoted
from replay.wording import counted, listed

# The chance of a false alarm that each family of tests is allowed.
_IN_TOTAL, _BY_TIME, _BY_COLUMN, _IN_PAIRS, _BY_OUTLOOK = 0.0005, 0.0015, 0.0015, 0.0005, 0.004
_BY_CYCLE = 0.002
_OUTLOOK_SIZE = 0.025  # a tilt along the outlook is all bias, so a smaller one matters
_FITTED_SIZE = 0.25  # a fit is smooth, so it is a little off in any narrow cell
_HARDLY = 0.02  # of the showings due
_BY_ITSELF = 4.5  # standard errors; a lesser gap only stands for many small ones
_OUTCOME = 0.05  # of the reward's variance: an unused column that has more is taken for an outcome
_NAME_THE_POOL = (
    "If not every arm was always on offer, name the column that lists them with --pool."
)
_UNLOGGED = "Whether something that is not in the log swayed both arm and reward cannot be tested."


def check_randomness(
    rows: Rows, slicings: Sequence[Slicing], columns: Sequence[Column], fitted: bool, can_fit: bool
) -> Iterator[Assumption]:
    """`slicings` are by what was known before the choice. An unused column may be an outcome."""
    balance, repair = Balance(rows), _repair(fitted, can_fit)
    totals = (
        []
        if rows.is_unstated_split
        else balance.in_total(_IN_TOTAL, _FITTED_SIZE if fitted else MATERIALLY)
    )
    totals.sort(key=lambda gap: -round(abs(gap.errors), 6))
    gaps = [*_within(balance, slicings, fitted), *totals]
    wrong = [gap for gap in gaps if gap.errors > 0 or rows.propensities is None]
    streaks = None if gaps else find_streaks(rows, slicings, fitted)
    is_wrong = bool(wrong or streaks)
    questions = [] if is_wrong else _by_unused(balance, columns, fitted)

    is_flat = rows.propensities is None or np.ptp(rows.odds) == 0
    overlooked = find_propensities(rows, columns, slicings) if is_wrong or is_flat else None
    if overlooked and (is_wrong or overlooked.matters):
        yield replace(_overlooked(rows, overlooked, can_fit), warning=_in_total(rows, totals))
    elif wrong:
        found = _not_as_stated(rows, gaps, wrong, fitted, repair)
        yield replace(found, warning=_in_total(rows, totals))
    elif streaks:
        repair += "; if the same people come back, pass --user"
        yield failed("propensities", f"{_cause(rows, fitted)}: {streaks}; {repair}")
    else:
        how = "uniformly" if rows.propensities is None else "as the propensities say"
        how = "in a steady split" if rows.is_unstated_split else how
        text = f"Arms are shown {how}, over time and in every segment of the context."
        yield Assumption("propensities", "held", text)
    yield _overlap(rows, gaps, totals, is_wrong)
    yield _confounders(rows, questions)


def _within(balance: Balance, slicings: Sequence[Slicing], fitted: bool) -> list[Gap]:
    """The plainest evidence comes first."""
    size = _FITTED_SIZE if fitted else MATERIALLY
    gaps = balance.within([each for each in slicings if each.is_time], _BY_TIME, size)
    gaps += balance.within([each for each in slicings if not each.is_time], _BY_COLUMN, size)
    # Of two cuts that tell the same, a column's is easier to read than a share of the log.
    gaps.sort(key=lambda gap: -round(abs(gap.errors), 6) * (1.2 if _column(gap) else 1))
    # A row of totals holds one arm, so only a cut by a column keeps the arms' rows together.
    if any(gap.errors > 0 for gap in gaps) or not slicings or balance.rows.counts is not None:
        return gaps
    gaps += balance.within(list(by_cycles(balance.rows, slicings)), _BY_CYCLE, size)
    gaps += balance.within(list(combined(balance.rows, slicings)), _IN_PAIRS, size)
    outlook = by_outlook(balance.rows, slicings)
    return gaps + balance.along(outlook, _BY_OUTLOOK, size if fitted else _OUTLOOK_SIZE)


def _by_unused(balance: Balance, columns: Sequence[Column], fitted: bool) -> list[Gap]:
    slicings = [by_column(each) for each in columns if not each.came_first]
    gaps = balance.within(slicings, _BY_COLUMN, _FITTED_SIZE if fitted else MATERIALLY)
    gaps = [gap for gap in gaps if gap.errors > 0]
    foretold = Foretelling(balance.rows) if gaps else None
    return [
        gap for gap in gaps if foretold and gap.slicing and foretold.share(gap.slicing) < _OUTCOME
    ]


def _column(gap: Gap) -> Column | None:
    return gap.slicing.column if gap.slicing else None


def _evidence(rows: Rows, gap: Gap) -> str:
    arms = rows.arm(gap.arms[0]) + (" is" if len(gap.arms) == 1 else " and a few others are")
    if gap.ratio == 0:
        return f"{gap.where}, {arms} never shown"
    due = "a uniform choice would give" if rows.propensities is None else "the propensities say"
    if rows.is_unstated_split:
        usual = float(np.mean(rows.ratios[list(gap.arms)]))
        return f"{gap.where}, {arms} shown {gap.ratio / usual:.2f} times as often as overall"
    return f"{gap.where}, {arms} shown {gap.ratio:.2f} times as often as {due}"


def _cause(rows: Rows, fitted: bool = False) -> str:
    if rows.propensities is None:
        return "it is not uniform, and states no propensities"
    return f"its {'fitted ' * fitted}propensities disagree with the arms that it shows"


def _repair(fitted: bool, can_fit: bool) -> str:
    if not can_fit:
        return "name the true ones with --propensity"
    other = "give the fit more --context" if fitted else "estimate them with --fit-propensity"
    return f"name the true ones with --propensity, or {other}"


def _overlooked(rows: Rows, found: Overlooked, can_fit: bool) -> Assumption:
    name, argument = quoted(found.column.name), found.column.as_argument
    if found.formula:
        repair = f"{found.formula.format(name)} fits the arms shown as true propensities would; "
        repair += "put that in a column, and pass it as --propensity"
    elif found.of_arm is None:
        repair = f"the column {name} fits the arms shown as true propensities would; "
        repair += f"pass --propensity {argument}"
        repair += ", and leave it out of --context" * (found.column.source == "context")
    else:
        repair = f"the column {name} looks like the chance of {rows.arm(found.of_arm)}; pass "
        repair += "--propensity with the shown arm's chance"
        repair += f", or --context {argument} --fit-propensity" * can_fit
    return failed("propensities", f"{_cause(rows)}: {repair}")


def _not_as_stated(
    rows: Rows, gaps: list[Gap], wrong: list[Gap], fitted: bool, repair: str
) -> Assumption:
    gap = wrong[0]
    absent = [each for each in gaps if each.ratio < _HARDLY and each.slicing is gap.slicing]
    absent = [each for each in absent if each.errors < -_BY_ITSELF]
    gap, column = (absent or wrong)[0], _column(gap)
    if column and column.source == "choice":
        repair = f"if {quoted(column.name)} was worked out from the outcome, mend it, and "
        repair += "otherwise name the true propensities with --propensity"
    elif absent and gap.slicing and not gap.slicing.is_time:
        repair = "if a rule chose the arms, --fit-propensity cannot make up for it, and only a "
        repair += "log with some random choices can answer"
    elif absent:
        repair = "name the column of arms on offer with --pool, or keep to a time when all were "
        repair += "with --where"
    if gap.slicing and gap.slicing.is_time and not column and rows.times is None:
        repair += "; if the rows are not in time order, pass --time"
    if column and column.source == "unused":
        option = "--time" if column.is_time else "--context"
        repair += f" ({option} {column.as_argument})" * (not absent)
    elif column and column.source == "context" and not column.is_time:
        repair += f"; if {quoted(column.name)} was written after the choice, drop it from --context"
    return failed("propensities", f"{_cause(rows, fitted)}: {_evidence(rows, gap)}; {repair}")


def _in_total(rows: Rows, totals: Sequence[Gap]) -> str | None:
    """The warning for an arm whose total is off."""
    if not totals:
        return None
    [arm] = totals[0].arms
    shown, offered = rows.by_arm(rows.mass)[arm] / rows.share, rows.offered[arm] / rows.share
    example = f"{rows.arm(arm)} is shown {'about ' * (rows.share < 1)}{counted(shown, 'time')}"
    if rows.propensities is not None:
        return (
            f"The arms shown disagree with the stated propensities: {example}, which by its "
            f"propensities stands for {counted(offered * totals[0].ratio, 'event')}, but it was on "
            f"offer in {offered:,.0f}. Either the propensities are wrong, and so is every "
            f"estimate, or some arms had no chance of being shown. {_NAME_THE_POOL}"
        )
    due = offered / np.average(rows.odds, weights=rows.mass)
    return (
        f"The log states no propensities and is plainly not uniform: {example}, where a uniform "
        f"choice would give about {due:,.0f}. The estimates may be biased. Name the column of "
        f"propensities with --propensity. {_NAME_THE_POOL}"
    )


def _overlap(rows: Rows, gaps: list[Gap], totals: list[Gap], is_wrong: bool) -> Assumption:
    """True propensities never give an arm too much weight, but one with no chance gets none."""
    if is_wrong:
        return Assumption("overlap", "untestable", "This rests on the propensities, which failed.")
    if not gaps:
        return Assumption("overlap", "held", "No arm on offer is missing from a time or a segment.")
    gap = next((each for each in gaps if each.ratio < _HARDLY), gaps[0])
    doubt = (
        f"some arms had no chance: {_evidence(rows, gap)}; name the arms on offer with --pool, "
        "keep to the events where all had a chance with --where, or log some random choices"
    )
    arms = frozenset(rows.arms[arm] for each in gaps for arm in each.arms)
    return replace(failed("overlap", doubt), arms=arms, warning=_in_total(rows, totals))


def _confounders(rows: Rows, questions: Sequence[Gap]) -> Assumption:
    if not questions:
        return Assumption("confounders", "untestable", _UNLOGGED)
    names = dict.fromkeys(quoted(column.name) for gap in questions if (column := _column(gap)))
    question = (
        f"The arm shown goes with the unused {listed(list(names))}: "
        f"{_evidence(rows, questions[0])}. That is harmless in a column that describes the arm or "
        "its outcome. If it was known before the choice, the estimates may be biased: add it to "
        "--context, so that it is checked."
    )
    return Assumption("confounders", "untestable", f"{question} {_UNLOGGED}", warning=question)
