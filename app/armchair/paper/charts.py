"""Line charts of an experiment's results."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]
_PANELS_ACROSS = 3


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
        import altair as alt
        import vl_convert

        series, panels = (
            list(dict.fromkeys(point[key] for point in self.points)) for key in ("series", "panel")
        )
        dashes = [[5, 3] if name in self.dashed else [1, 0] for name in series]
        legend = alt.Legend(
            title=None, orient="bottom", labelLimit=400, columns=3, symbolType="stroke"
        )
        few = len(self.points) <= 8 * len(series) * len(panels)
        lines = (
            alt.Chart({"values": self.points}, width=300 if len(panels) > 1 else 520, height=240)
            .mark_line(point=few, strokeWidth=1.8)
            .encode(
                x=alt.X("x:Q", title=self.x_title, **self._axis(self.log_x)),
                y=alt.Y("y:Q", title=self.y_title, **self._axis(self.log_y)),
                color=alt.Color("series:N", legend=legend).scale(domain=series, range=_COLOURS),
                strokeDash=alt.StrokeDash("series:N", legend=legend).scale(
                    domain=series, range=dashes
                ),
            )
        )
        panel = alt.Facet("panel:N", sort=panels, title=None, header={"labelFontSize": 12})
        whole = lines.facet(panel, columns=_PANELS_ACROSS, title=self.title)
        specification = whole.resolve_scale(x="independent", y="independent").to_dict()
        return vl_convert.vegalite_to_png(specification, scale=1.5)

    @staticmethod
    def _axis(log: bool) -> dict[str, Any]:
        scale = {"type": "log", "nice": False} if log else {"nice": False}
        label = "format(datum.value, abs(datum.value) < 1e8 ? ',.9~f' : '~e')"
        axis = {"labelExpr": label, "tickCount": 5, "gridColor": "#eee"}
        if log:  # Ticks between the powers of ten get a label only where there is room.
            axis["labelExpr"] = f"datum.label ? {label} : ''"
        return {"scale": scale, "axis": axis}
