"""Tables that follow no convention: the options, or the usual names, say which column is which."""

from replay.logs.options import ReadOptions
from replay.logs.source import Source
from replay.logs.tables.dialect import sniff
from replay.logs.tables.objects import looks_like_json
from replay.logs.tables.reader import TableReader


class PlainTable(TableReader):
    mixes = True


class Frame(PlainTable):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        return source.frame is not None


class Parquet(PlainTable):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        return source.is_parquet


class JsonLines(PlainTable):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        return looks_like_json(source)


class Tsv(PlainTable):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        dialect = sniff(source.head, ReadOptions())
        return dialect is not None and dialect.could_be_log and dialect.separator == "\t"


class Csv(PlainTable):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        dialect = sniff(source.head, ReadOptions())
        return dialect is not None and dialect.could_be_log
