"""How to read a log. A field here is a flag, a keyword, a key of a job and a box in the console.

`armchair --help` imports this module, so it imports nothing heavy.
"""

import codecs
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, InstanceOf, PlainSerializer, field_validator
from pydantic.fields import FieldInfo

from replay.logs.format_list import FORMATS
from replay.logs.sources.file import File

# Those that say what a table's columns mean, which a converted log has settled.
COLUMN_OPTIONS = (
    *("arm", "reward", "cost", "default_reward", "propensity", "pool", "weight", "trials"),
    *("context", "categorical", "arm_features", "join", "on", "no_header"),
    *("slate", "position", "prefix_propensity"),
)


@dataclass(frozen=True)
class Metavar:
    """What an option's value is called in `--help`. The console offers columns for a COL."""

    name: str


def metavar(field: FieldInfo) -> str | None:
    return next((each.name for each in field.metadata if isinstance(each, Metavar)), None)


Column = Annotated[str | None, Metavar("COL")]
Columns = Annotated[tuple[str, ...], Metavar("COL")]
Name = Annotated[str | None, Metavar("NAME")]
TableFile = Annotated[
    Path | InstanceOf[File] | None,
    Metavar("FILE"),
    PlainSerializer(str, when_used="json-unless-none"),
]


class ReadOptions(BaseModel):
    """A description is the option's help, and a title its label where the name will not do."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    format: Name = Field(None, description="The log's format. Default: found by content.")
    skip_bad: bool = Field(False, description="Count bad lines and go on, rather than stop.")
    where: Annotated[str | None, Metavar("SQL")] = Field(
        None,
        title="Keep only rows where",
        description="Keep the rows that meet a condition, such as \"country = 'FR'\".",
    )
    arm: Column = Field(None, description="The arm that was shown. Default: arm or action.")
    reward: Column = Field(None, description="The reward. Default: reward or click.")
    cost: Column = Field(None, description="In place of --reward, where lower is better.")
    default_reward: Annotated[float | None, Metavar("X")] = Field(
        None, ge=-1e30, le=1e30, description="The reward of an event that has none, such as 0."
    )
    propensity: Column = Field(
        None, description="The shown arm's probability. Default: propensity or probability."
    )
    pool: Column = Field(
        None, description="The list of arms on offer. Default: every arm in the log."
    )
    context: Columns = Field(
        (), description="A feature known before the choice. Name several, or use a glob."
    )
    categorical: Columns = Field((), description="Context whose numbers are codes, not amounts.")
    time: Column = Field(None, description="When an event happened. Default: the file's order.")
    user: Column = Field(None, description="Whose event it is, where users come back.")
    weight: Column = Field(None, description="How many events a sampled row stands for.")
    trials: Column = Field(None, description="How many events a row sums up, as in daily counts.")
    slate: Column = Field(None, description="Rows with one value of it are one ranking.")
    position: Column = Field(
        None, description="A row's place in its ranking. The least is the top."
    )
    prefix_propensity: Column = Field(
        None,
        description="The chance of a ranking down to a row, for rips. Default: prefix_propensity.",
    )
    choices: Columns = Field(
        (), description="A column to keep for -p column:name=COL. Default: those that name arms."
    )
    chances: Columns = Field(
        (), description="A column to read for -p column:probability=COL. Default: those of -p."
    )
    arm_features: TableFile = Field(
        None, description="A table with a row of features for each arm."
    )
    join: TableFile = Field(None, description="A second table, with rewards or context. See --on.")
    on: Column = Field(
        None, title="Join on", description="The key of --join: a column, several, or OURS=THEIRS."
    )
    no_header: bool = Field(False, description="The first row is data. Columns are named 1, 2, …")
    sheet: Name = Field(None, description="The sheet of a workbook. Default: the first.")
    arm_id: Annotated[str | None, Metavar("FEATURE")] = Field(
        None, description="The feature that identifies an action of Vowpal Wabbit."
    )
    encoding: Name = Field(
        None, description="The code page of text that is not Unicode, such as cp1251."
    )
    decimal: Annotated[Literal[".", ","] | None, Metavar("MARK")] = Field(
        None, title="Decimal mark", description="The decimal mark in a CSV file: . or ,"
    )

    @field_validator("context", "categorical", "choices", "chances", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else () if value is None else value

    @field_validator("where")
    @classmethod
    def _not_blank(cls, text: str | None) -> str | None:
        if text is not None and not text.strip():
            raise ValueError("the condition is empty")
        return text

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name.lower() not in FORMATS:
            raise ValueError(f'unknown format "{name}"; the formats are {", ".join(FORMATS)}')
        return name and name.lower()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            b"\n\0\0\0".decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError(f'unknown encoding "{name}"; try cp1252, cp1251 or cp932') from None
        return codecs.lookup(name).name
