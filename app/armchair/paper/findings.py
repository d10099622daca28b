"""What an experiment found, and its forms: tables in a terminal, JSON and chart files."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from armchair.paper.charts import Chart
from bandits.files import replacing

Row = dict[str, Any]
Progress = Callable[[str], None]


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: str
    ours: str
    held: bool


@dataclass(frozen=True)
class Findings:
    experiment: str
    settings: Row
    tables: dict[str, list[Row]]
    claims: list[Claim]
    charts: dict[str, Chart]
    notes: list[str]

    def to_json(self) -> str:
        content = {
            "experiment": self.experiment,
            "settings": self.settings,
            "tables": self.tables,
            "claims": [asdict(claim) for claim in self.claims],
            "charts": {name: chart.points for name, chart in self.charts.items()},
            "notes": self.notes,
        }
        return json.dumps(content, allow_nan=False)

    def show(self) -> None:
        console = Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = max(console.width, 120)
        settings = ", ".join(
            f"{_words(key)}: {cell(value)}" for key, value in self.settings.items()
        )
        console.print(settings[0].upper() + settings[1:], end="\n\n")
        for name, rows in {**self.tables, "claims": [asdict(c) for c in self.claims]}.items():
            table = Table(
                title=_words(name).capitalize(), title_justify="left", box=box.SIMPLE_HEAD
            )
            for key, value in rows[0].items():
                side = "left" if isinstance(value, str | bool) else "right"
                table.add_column(_words(key), justify=side, overflow="fold")  # type: ignore[arg-type]
            for row in rows:
                table.add_row(*map(cell, row.values()))
            console.print(table)
        for note in self.notes:
            console.print(note)

    def save(self, folder: Path) -> list[Path]:
        files = {folder / f"{self.experiment}.json": f"{self.to_json()}\n".encode()}
        for name, chart in self.charts.items():
            files[folder / f"{self.experiment}-{name}.png"] = chart.to_png()
        for path, content in files.items():
            with replacing(path) as partial:
                partial.write_bytes(content)
        return list(files)


def cell(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and 1000 <= abs(value) < 1e7):
        return f"{value:,.0f}"
    if isinstance(value, list):
        return " ".join(map(cell, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _words(key: str) -> str:
    return key.replace("_", " ")
