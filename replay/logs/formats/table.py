"""The contract of a format: one file or frame, seen as a table."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from bandits.errors import InputError
from replay.events import Events
from replay.faults import flag
from replay.logs.columns import ORIGIN, OTHER, Columns, resolve, with_own
from replay.logs.formats.column_types import ColumnTypes
from replay.logs.hints import unused_columns
from replay.logs.options import COLUMN_OPTIONS, ReadOptions
from replay.logs.reading import Reading
from replay.logs.sources.source import Source

if TYPE_CHECKING:
    from replay.logs.frames.chunk import Chunk

PLAIN_RATIO = ("r6a", "r6b")  # formats whose CTR, by custom, ignores the size of the pool
POOLED = ("vw-slates", "dsjson-slates")  # formats with one reward for a whole ranking


class Table:
    """To add a format, subclass this or `FixedTable`, and list it in `format_list.py`."""

    defaults: ClassVar[dict[str, Any]] = {}  # options that the format implies
    choosable = True  # whether options say which column is which
    mixes = False  # whether its files can share a stream with those of other formats that mix
    typed = True  # False where a column's type has to be worked out from all of its values
    reward_may_lack = False  # whether a null reward is an event to skip, rather than a bad line
    checks_categories = True  # whether to warn of categories that look like slips
    can_reread = False  # whether its chunks keep their rows' text, to read more columns from
    origin: str | None = None  # the format that its events came from, if not its own
    lacks_header = False  # whether its first row seems to be data
    is_cost = False  # whether its rewards are known to be costs, negated
    names: Sequence[str] = ()  # of its columns
    # Columns from outside: its folders' names, and those of a joined table with their names there.
    added: Mapping[str, str] = {}
    keys: Sequence[str] = ()  # the columns on which it is joined
    choices: Sequence[str] = ()  # those that it knows to hold the ids of arms

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options = source, options

    @classmethod
    def recognises(cls, source: Source) -> bool:
        """Whether the file starts like this format, even if a few of its lines are bad."""
        return False

    @classmethod
    def for_source(cls, source: Source) -> type["Table"]:
        """The class that reads this file, where a format comes in several forms."""
        return cls

    @classmethod
    def arm_features_beside(cls, sources: Sequence[Source]) -> Path | None:
        return None

    def chunks(self, columns: Columns, types: ColumnTypes, reading: Reading) -> Iterator["Chunk"]:
        """Pass over the rows once. Until `types` is settled, add to it and leave out the rest."""
        raise NotImplementedError

    @property
    def all_names(self) -> list[str]:
        return [*self.names, *self.added]

    def own_name(self, name: str) -> str:
        """What the column that a user knows by this name is called here."""
        return name

    def columns(self) -> Columns:
        if ORIGIN in self.names:
            raise InputError(
                f"{self.source.name} was written from armchair.scan, but as text it has lost its "
                f"types. Write it as Parquet, or drop {ORIGIN} and name its columns with options."
            )
        return resolve(self.all_names, self.options, self.source.name)

    def hints(self, columns: Columns) -> list[str]:
        return unused_columns(self.all_names, columns)

    def needs_survey(self, columns: Columns) -> bool:
        """Whether `chunks` needs a first pass, to settle `types`."""
        return False

    def own_columns(self) -> Sequence[str]:
        """Those that `scan` hands on."""
        return self.names

    def plain_columns(self) -> Sequence[str]:
        """Those that are sure to read as numbers or text, for the checks on a log to look at."""
        return self.own_columns()

    def own_types(self, columns: Columns, types: ColumnTypes) -> dict[str, Any]:
        """The type of each of `columns.own`, as Polars takes it, or `object` for whatever fits."""
        return {
            key: object
            if key.startswith(OTHER)
            else str
            if key in columns.texts
            else types.dtype(name)
            for key, name in columns.own.items()
        }

    def parts_of(self, columns: Columns) -> list[str]:
        """What its events have: roles, and "context". Any arm in a pool may bring features."""
        described = ["arm_features"] * ("pool" in columns.roles)
        roles = ["event_count" if role == "trials" else role for role in columns.roles]
        return [*roles, *described, *["context"] * bool(columns.context)]

    def look_further(self) -> bool:
        """Extend `names` with columns that turn up only later, and say if there are any."""
        return False

    def first_rows(self, count: int = 100) -> list[dict[str, Any]]:
        """Each with every column, nested ones too."""
        names = [name for name in self.names if name]
        return [
            {name: _at(row, name) for name in names} | self.source.partitions
            for row in self.sample(count)
        ]

    def sample(self, count: int) -> list[dict[str, Any]]:
        """The first rows, as they stand in the table."""
        return []


class FixedTable(Table):
    """A format that fixes what each field means."""

    choosable = checks_categories = False
    parts: tuple[str, ...]  # the roles that its events have, and "context"

    def columns(self) -> Columns:
        # An option that would change nothing is refused, lest the user think that it did.
        for name in (*COLUMN_OPTIONS, "choices", "chances"):
            is_given = getattr(self.options, name) is not ReadOptions.model_fields[name].default
            if is_given and not (name == "choices" and self.choices):
                option = flag(name) if name in COLUMN_OPTIONS else "A column: policy"
                raise InputError(
                    f"{option} is for tables with named columns, but {self.source.name} is in a "
                    "format that fixes what each field means. Leave it out."
                )
        return self.fixed_columns()

    def fixed_columns(self) -> Columns:
        roles = {name: name for name in self.parts if name != "context"}
        return with_own(
            Columns(roles, ("context",)), self.all_names, self.options, self.source.name
        )

    def hints(self, columns: Columns) -> list[str]:
        return []

    def parts_of(self, columns: Columns) -> list[str]:
        return list(self.parts)


class EventsTable(FixedTable):
    """A format whose events come as arrays. They become frames only to be queried."""

    names: Sequence[str] = ("time",)  # and then any columns of choices

    @abstractmethod
    def batches(
        self, columns: Columns, reading: Reading
    ) -> Iterator[tuple[Events, Mapping[str, Any]]]:
        """Each batch, with its events' "time" as whole numbers."""

    def own_types(self, columns: Columns, types: ColumnTypes) -> dict[str, Any]:
        return {key: int if key == "time" else str for key in columns.own}


def _at(row: Any, name: str) -> Any:
    if not isinstance(row, dict):
        return None
    outer, _, inner = name.partition(".")
    return row[name] if name in row else _at(row.get(outer), inner)
