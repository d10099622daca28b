"""How to read a log: the options that the command, the library and HTTP jobs share."""

import codecs
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from replay.logs.formats import FORMATS


class ReadOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: str | None = Field(None, description="The log's format. Default: found by content.")
    skip_bad: bool = Field(False, description="Count bad lines and go on, rather than stop.")
    arm: str | None = Field(None, description="The column of the arm that was shown.")
    reward: str | None = Field(None, description="The column of the reward.")
    propensity: str | None = Field(None, description="The column of the shown arm's probability.")
    pool: str | None = Field(None, description="The column that lists the arms on offer.")
    context: tuple[str, ...] = Field((), description="The columns of the context; globs allowed.")
    choices: tuple[str, ...] = Field((), description="Columns of choices that were made elsewhere.")
    arm_features: Path | None = Field(None, description="A table with a row of features per arm.")
    encoding: str | None = Field(None, description="The code page of text that is not Unicode.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of a CSV file.")

    @field_validator("context", "choices", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else () if value is None else value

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
