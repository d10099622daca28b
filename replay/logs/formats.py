"""The formats that can be read, in the order in which a file is tried against them."""

import pkgutil
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from replay.logs.reader import Reader

# A reader is imported when its turn comes, so a log pays only for those listed before its own.
FORMATS = {
    "r6a": "r6:R6A",
    "r6b": "r6:R6B",
    "converted": "converted.reader:Converted",
    "dsjson": "vowpal.dsjson:DsJson",
    "armchair": "service_log:ServiceLog",
    "jsonl": "tables.plain:JsonLines",
    "parquet": "tables.plain:Parquet",
    "vw": "vowpal.single:SingleLine",
    "vw-adf": "vowpal.multi:MultiLine",
    "obd": "obd:OpenBandit",
    "tsv": "tables.plain:Tsv",
    "csv": "tables.plain:Csv",
    "frame": "tables.plain:Frame",
}


def reader_of(format: str) -> "type[Reader]":
    return cast("type[Reader]", pkgutil.resolve_name(f"replay.logs.{FORMATS[format]}"))
