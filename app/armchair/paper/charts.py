"""Line charts of an experiment's results, drawn as PNG on the report's axes."""

import io
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from replay.report.charts import Axis, Tick

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#000000"]
_INK, _GRID = "#1b2430", "#dde2e8"
# Pillow's own font needs nothing installed, but has little beyond ASCII.
SPELLED = str.maketrans(
    {"θ": "theta", "δ": "delta", "μ": "mu", "Φ": "Phi", "²": "^2", "÷": "/", "×": "x"}
)

# In pixels, at twice the final size: shrinking smooths the lines.
_PLOT_WIDTH, _PLOT_HEIGHT, _LEFT, _ABOVE, _BELOW, _LINE = 960, 620, 150, 70, 130, 50
_PANELS_ACROSS = 3
_MOST_DOTS = 8

Points = Sequence[tuple[float, float]]


@dataclass
class Chart:
    title: str
    x_title: str
    y_title: str
    log_x: bool = False
    log_y: bool = False
    dashed: tuple[str, ...] = ()  # the series to draw dashed: bounds and the paper's figures
    points: list[dict[str, Any]] = field(default_factory=list)

    def add(self, series: str, xs: Iterable[float], ys: Iterable[float], panel: str = "") -> None:
        self.points += [
            {"panel": panel, "series": series, "x": float(x), "y": float(y)}
            for x, y in zip(xs, ys, strict=True)
        ]

    def to_png(self) -> bytes:
        series, panels = self._distinct("series"), self._distinct("panel")
        across = min(len(panels), _PANELS_ACROSS)
        width, height = _LEFT + _PLOT_WIDTH + _LINE, _ABOVE + _PLOT_HEIGHT + _BELOW
        legend = 2 * _LINE + height * math.ceil(len(panels) / across)
        image = Image.new("RGB", (width * across, legend + _LINE * len(series)), "white")
        draw = ImageDraw.Draw(image)
        _write(draw, _LEFT, _LINE, self.title, "lm", 36)
        _write(draw, _LEFT, 2 * _LINE, f"Vertical axis: {self.y_title}", "lm")
        for place, panel in enumerate(panels):
            row, column = divmod(place, across)
            self._draw_panel(draw, panel, column * width + _LEFT, 2 * _LINE + row * height + _ABOVE)
        for name, top in zip(series, itertools.count(legend, _LINE)):
            self._draw_line(draw, name, [(_LEFT, top), (_LEFT + 80, top)])
            _write(draw, _LEFT + 100, top, name, "lm")
        png = io.BytesIO()
        image.reduce(2).save(png, "PNG")
        return png.getvalue()

    def _distinct(self, key: str) -> list[str]:
        return list(dict.fromkeys(point[key] for point in self.points))

    def _draw_panel(self, draw: ImageDraw.ImageDraw, panel: str, left: int, top: int) -> None:
        points = [point for point in self.points if point["panel"] == panel]
        across, xs = _scaled([point["x"] for point in points], self.log_x)
        up, ys = _scaled([point["y"] for point in points], self.log_y)
        right, bottom = left + _PLOT_WIDTH, top + _PLOT_HEIGHT
        for at, label in across.ticks:
            x = left + at / 100 * _PLOT_WIDTH
            draw.line([(x, top), (x, bottom)], _GRID, 2)
            _write(draw, x, bottom + 30, label, "mm")
        for at, label in up.ticks:
            y = bottom - at / 100 * _PLOT_HEIGHT
            draw.line([(left, y), (right, y)], _GRID, 2)
            _write(draw, left - 16, y, label, "rm")
        draw.rectangle((left, top, right, bottom), outline=_GRID, width=2)
        _write(draw, (left + right) / 2, top - 26, panel, "mm", 30)
        _write(draw, (left + right) / 2, bottom + 76, self.x_title, "mm")
        lines: dict[str, list[tuple[float, float]]] = {}
        for point, x, y in zip(points, xs, ys, strict=True):
            place = left + x / 100 * _PLOT_WIDTH, bottom - y / 100 * _PLOT_HEIGHT
            lines.setdefault(point["series"], []).append(place)
        for name, line in lines.items():
            self._draw_line(draw, name, line, dots=len(line) <= _MOST_DOTS)

    def _draw_line(
        self, draw: ImageDraw.ImageDraw, series: str, line: Points, dots: bool = False
    ) -> None:
        colour = _COLOURS[self._distinct("series").index(series) % len(_COLOURS)]
        for part in _dashes(line) if series in self.dashed else [line]:
            draw.line(part, colour, 5, "curve")
        for dot in line if dots else ():
            draw.circle(dot, 8, colour)


def _scaled(values: list[float], log: bool) -> tuple[Axis, list[float]]:
    """An axis for the values, and the place of each on it. A log axis shows 0 at its low end."""
    if not log:
        axis = Axis.around(values, steps=8, exact=True)
        return axis, [axis.at(value) for value in values]
    least = min((value for value in values if value > 0), default=1.0)
    powers = [math.log10(max(value, least)) for value in values]
    low = math.floor(min(powers))
    high = max(math.ceil(max(powers)), low + 1)
    axis, marks = Axis(low, high), range(low, high + 1, math.ceil((high - low) / 8))
    ticks = [Tick(axis.at(n), f"{10.0**n:,g}" if abs(n) < 5 else f"1e{n}") for n in marks]
    return axis._replace(ticks=ticks), [axis.at(power) for power in powers]


def _dashes(line: Points) -> list[Points]:
    along = np.cumsum([0, *itertools.starmap(math.dist, itertools.pairwise(line))])
    xs, ys = zip(*line, strict=True)
    return [
        [(np.interp(end, along, xs), np.interp(end, along, ys)) for end in (start, start + 18)]
        for start in range(0, int(along[-1]), 30)
    ]


def _write(
    draw: ImageDraw.ImageDraw, x: float, y: float, text: str, anchor: str, size: int = 26
) -> None:
    draw.text((x, y), text.translate(SPELLED), _INK, ImageFont.load_default(size), anchor)
