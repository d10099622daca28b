"""The sample's context, choices and unused columns, each as one value an event."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from bandits.arrays import Indices, Offsets, Vector
from bandits.jit import bare_kernel
from replay.diagnostics.rows import ranked
from replay.diagnostics.sample import Piece
from replay.events import Events
from replay.logs.unread import Unread

if TYPE_CHECKING:
    import polars as pl

_MAX_FEATURES = 512  # the commonest
_LEAST_EVENTS = 10
_LONGEST_NAME = 200
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIME_NAMES = {"date", "day", "week", "month", "timestamp", "datetime", "ts", "dt", "ds"}
_MOMENTS = {"time", "timestamp", "at", "ts", "epoch"}  # the last word of a name
_YEAR_2001 = 1e9  # in seconds, and so less than any Unix time in a finer unit
# No arm changes these.
_TRAITS = {"device", "device_type", "browser", "os", "platform", "gender", "age", "language"}
_TRAITS |= {"country", "region", "city", "segment", "hour", "weekday", "day_of_week"}


@dataclass(frozen=True)
class Column:
    name: str
    source: Literal["context", "choice", "unused"]
    values: Vector  # NaN for a gap. For text, its place in `texts`.
    texts: Sequence[str] | None = None  # in order
    rows: Offsets | None = None  # for a feature that most events lack, those that `values` are of

    @cached_property
    def words(self) -> list[str]:
        """
        >>> Column("VisitorID_2", "unused", np.empty(0)).words
        ['visitor', 'id']
        """
        return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name).lower())

    @property
    def as_argument(self) -> str:
        """The name as it is typed after an option."""
        return shlex.quote(self.name[:_LONGEST_NAME])

    @cached_property
    def is_full(self) -> bool:
        return self.rows is None and not np.isnan(self.values).any()

    @property
    def is_number(self) -> bool:
        """Whether it is a number in every row."""
        return self.texts is None and self.is_full

    @cached_property
    def is_time(self) -> bool:
        """The time of an outcome has gaps, so this one was known before the choice."""
        is_date = self.texts is not None and bool(self.texts and _DATE.match(self.texts[0]))
        is_unix = self.values[0] > _YEAR_2001 and (
            not _MOMENTS.isdisjoint(self.words[-1:]) or self._rises
        )
        return self.is_full and bool(is_date or is_unix or self.name.lower() in _TIME_NAMES)

    @property
    def _rises(self) -> bool:
        return bool(self.values[-1] > self.values[0] and (np.diff(self.values) >= 0).all())

    @property
    def came_first(self) -> bool:
        """Whether it was known before the choice. Any other unused column may be an outcome."""
        is_trait = self.is_full and self.name.lower() in _TRAITS
        return self.source != "unused" or self.is_time or is_trait


def columns_of(piece: Piece) -> list[Column]:
    events = piece.events
    arms, number = ranked(list(events.item_ids))
    choices = [
        Column(name, "choice", np.where(items < 0, np.nan, number[items]), arms)
        for name, items in events.choices.items()
    ]
    frame = piece.others.read() if isinstance(piece.others, Unread) else piece.others
    others = [] if frame is None else [_unused(each) for each in frame]
    found = [*_context(events), *choices, *others]
    return sorted(found, key=lambda column: (column.source, column.name))


def _unused(cells: "pl.Series") -> Column:
    import polars as pl

    from replay.logs.frames.series import own_categories

    if cells.dtype == pl.Float64:
        return Column(cells.name, "unused", _finite(cells.to_numpy()))
    cells = cells.cast(own_categories())
    codes = cells.to_physical().to_numpy()  # NaN for a gap
    texts = cells.drop_nulls().unique()
    used, texts = texts.to_physical().to_numpy(), texts.cast(pl.String)
    numbers = texts.cast(pl.Float64, strict=False)
    is_number = not numbers.null_count()
    if is_number:
        values = _finite(numbers.to_numpy())
    else:
        if numbers.null_count() < len(numbers):  # A batch of numbers alone has spelled 7 as 7.0.
            texts = numbers.cast(pl.String).str.strip_suffix(".0").fill_null(texts)
        values = texts.rank("dense").to_numpy() - 1.0
    table = np.full(int(used.max(initial=0)) + 2, np.nan)
    table[used] = values
    values = table[np.nan_to_num(codes, nan=-1).astype(np.int64)]
    return Column(cells.name, "unused", values, None if is_number else _Texts(texts))


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, np.nan)


class _Texts(Sequence[str]):
    """Ids can be many, and a message quotes one at most."""

    def __init__(self, texts: "pl.Series") -> None:
        self._texts = texts.unique().sort()

    def __len__(self) -> int:
        return len(self._texts)

    def __getitem__(self, place: int) -> str:  # type: ignore[override]
        return str(self._texts[place])


def _context(events: Events) -> Iterator[Column]:
    """The features `device=phone` and `device=desktop` are put back together as one column."""
    names, count = events.feature_names, len(events)
    starts, features, values = events.contexts
    sizes = np.bincount(features, minlength=len(names))
    ends = sizes.cumsum()
    rows, by_feature = np.empty(len(features), np.int64), np.empty(len(features))
    _transpose(starts, features, values, ends - sizes, rows, by_feature)

    def span(feature: int) -> slice:
        return slice(ends[feature] - sizes[feature], ends[feature])

    families: dict[str, list[int]] = defaultdict(list)
    alone: list[int] = []
    for feature in sorted(range(len(names)), key=names.__getitem__):
        column, is_text, _ = names[feature].partition("=")
        (families[column] if is_text else alone).append(feature)
    common = sorted(families, key=lambda column: -sizes[families[column]].sum())
    for column in common[:_MAX_FEATURES]:
        family = families[column]
        places = np.full(count, np.nan)
        where = np.concatenate([rows[span(feature)] for feature in family])
        places[where] = np.repeat(np.arange(len(family)), sizes[family])
        if np.count_nonzero(~np.isnan(places)) < len(where):  # a set of tags, several to an event
            alone += family
        elif len(where) >= _LEAST_EVENTS:
            texts = [names[feature][len(column) + 1 :] for feature in family]
            yield Column(column, "context", places, texts)

    alone.sort(key=lambda feature: (-sizes[feature], names[feature]))
    for feature in alone[:_MAX_FEATURES]:
        part = span(feature)
        if sizes[feature] == count:
            yield Column(names[feature], "context", by_feature[part])
        elif sizes[feature] > count / 2:
            dense = np.zeros(count)
            dense[rows[part]] = by_feature[part]
            yield Column(names[feature], "context", dense)
        elif sizes[feature] >= _LEAST_EVENTS:
            yield Column(names[feature], "context", by_feature[part], rows=rows[part])


@bare_kernel
def _transpose(
    starts: Offsets, features: Indices, values: Vector, free: Offsets, rows: Offsets, moved: Vector
) -> None:
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            place = free[features[entry]]
            rows[place], moved[place] = row, values[entry]
            free[features[entry]] = place + 1
