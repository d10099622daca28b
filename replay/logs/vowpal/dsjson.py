"""DSJSON, which Vowpal Wabbit reads and Azure Personalizer exports."""

from collections.abc import Iterator

from replay.events import Events
from replay.logs.reader import Reader
from replay.logs.reading import Reading
from replay.logs.source import Source
from replay.logs.tables.objects import objects_in


class DsJson(Reader):
    @classmethod
    def recognises(cls, source: Source) -> bool:
        contexts = (record.get("c") for record in objects_in(source.first_lines))
        return any(isinstance(context, dict) and "_multi" in context for context in contexts)

    def batches(self, reading: Reading) -> Iterator[Events]:
        from replay.logs.vowpal.decisions import read_decisions

        for source in self.sources:
            yield from read_decisions(source, self.options, reading)
