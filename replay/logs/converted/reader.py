"""The reader of converted logs."""

from collections.abc import Iterator, Sequence

from bandits.errors import InputError
from replay.events import Events
from replay.faults import flag
from replay.logs.converted.summary import COLUMN_OPTIONS, Summary
from replay.logs.options import ReadOptions
from replay.logs.reader import Reader
from replay.logs.reading import Reading, quoted
from replay.logs.source import Source
from replay.logs.tables.columns import folded


class Converted(Reader):
    has_columns = True
    reported_as = "parquet"

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        from replay.logs.converted.file import ConvertedFile

        super().__init__(sources, options)
        self._files = [ConvertedFile(source) for source in sources]
        first = self._files[0]
        self.plain_ratio = first.summary.plain_ratio
        for file in self._files:
            self._check_options(file.summary, file.source)
            if (file.summary.plain_ratio, file.has_propensities) != (
                self.plain_ratio,
                first.has_propensities,
            ):
                raise InputError(
                    f"{first.source.name} and {file.source.name} were converted from different "
                    "kinds of log, which are weighted differently. Replay them apart."
                )

    @classmethod
    def recognises(cls, source: Source) -> bool:
        if not source.is_parquet:
            return False
        from replay.logs.converted.file import is_converted

        return is_converted(source)

    def batches(self, reading: Reading) -> Iterator[Events]:
        for file in self._files:
            kept = {folded(name): name for name in file.summary.choices}
            yield from file.batches({n: kept[folded(n)] for n in self.options.choices}, reading)
            reading.skipped += file.summary.skipped
            for warning in file.summary.warnings:
                reading.warn(warning)

    def _check_options(self, summary: Summary, source: Source) -> None:
        given = self.options.model_dump(mode="json")
        for name in COLUMN_OPTIONS:
            if given[name] and given[name] != summary.options.get(name):
                raise InputError(
                    f"{source.name} is a converted log, whose columns were chosen when it was "
                    f"written. Leave out {flag(name)}, or convert again with it."
                )
        for name in self.options.choices:
            if folded(name) not in map(folded, summary.choices):
                raise InputError(
                    f"{source.name}: the column {quoted(name)} was not kept when the log was "
                    "converted. Convert it again, and name the column with --choices."
                )
