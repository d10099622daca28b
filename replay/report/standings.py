"""The policies from best to worst, and how each stands against the log's own."""

from typing import Any, NamedTuple

from replay.diagnostics.assumptions import failures
from replay.report.charts import Axis
from replay.results.ranking import ranking
from replay.wording import direction, figure

Json = dict[str, Any]

OWN = "The log’s own policy"
_WIDE = 8  # times the median interval


class Row(NamedTuple):
    result: Json
    rank: int | None
    gain: str  # over the log's own policy
    standing: str | None  # "better", "worse" or "unclear"
    featured: bool  # the leader, or the point that a sweep chose

    @property
    def policy(self) -> str:
        return str(self.result["policy"])


class Headline(NamedTuple):
    """The figures that the verdict rests on. In a sweep, those of the held-out events."""

    policy: str
    ctr: float
    ci95: list[float]
    log_ctr: float
    gain: str
    gain_span: str | None
    standing: str | None


class Standings:
    def __init__(self, result: Json) -> None:
        self.result, self.log = result, result["log"]
        self.metric: str = result["metric"]
        self.verdict = result["verdict"]
        self.outcome = self.verdict["outcome"]
        self.assumptions = result.get("assumptions", [])  # A stored job may have none.
        self.failures = failures(self.assumptions)
        self.is_sweep = "choice" in result
        self.choice: Json | None = result.get("choice")
        self.featured = self.choice["policy"] if self.choice else self.verdict["leader"]
        results = result["results"]
        ranks = ranking(results, self.featured, self.metric)
        self.rows = [self._row(rank, results[place]) for rank, place in ranks.items()]
        self.hidden = len(results) - len(self.rows)
        self.axis = self._axis()

    def best(self, most: int) -> list[Row]:
        """The first rows that have an estimate. The featured one is always among them."""
        known = [row for row in self.rows if row.rank]
        kept = sorted(known, key=lambda row: not row.featured)[:most]
        return sorted(kept, key=lambda row: row.rank or 0)

    @property
    def headline(self) -> Headline | None:
        row = self.choice or next((row.result for row in self.rows if row.featured), None)
        if row is None or row["ctr"] is None or self.outcome == "unanswerable":
            return None
        own = row.get("log_ctr", self.log["ctr"])
        gaps = row["versus_log"]["ci95"] if row["versus_log"] else []
        span = " to ".join(self._gap(gap) for gap in gaps) + " points" * (self.metric == "CTR")
        against = self._gain(row["ctr"], own), span if gaps else None, self._standing(row)
        return Headline(row["policy"], row["ctr"], row["ci95"], own, *against)

    def _row(self, rank: int, row: Json) -> Row:
        if row["ctr"] is None:
            return Row(row, None, "", None, False)
        gain = self._gain(row["ctr"], self.log["ctr"])
        return Row(row, rank, gain, self._standing(row), row["policy"] == self.featured)

    def _standing(self, row: Json) -> str | None:
        test = row["versus_log"]
        if not test or self.outcome == "unanswerable":
            return None
        side = "better" if direction(self.metric) * test["difference"] > 0 else "worse"
        return side if test["significant"] else "unclear"

    def _gain(self, value: float, own: float) -> str:
        # A ratio to a mean that is not positive would put the better policy lower.
        if own <= 0:
            return self._gap(value - own) + " points" * (self.metric == "CTR")
        change = value / own - 1
        return f"{change:+z,.{0 if abs(change) >= 0.0995 else 1}%}".replace("-", "−")

    def _gap(self, gap: float) -> str:
        return ("−" if gap < 0 else "+") + figure(abs(gap), self.metric).removesuffix("%")

    def _axis(self) -> Axis:
        """One policy with a handful of matches must not squeeze all the others into a dot."""
        known = [row.result for row in self.rows if row.rank]
        spans = [row["ci95"] for row in known if row["ci95"] and None not in row["ci95"]]
        widths = sorted(high - low for low, high in spans)
        widest = _WIDE * widths[(len(widths) - 1) // 2] if widths else 0.0
        ends = [end for span in spans if span[1] - span[0] <= widest for end in span]
        values = [*ends, *(row["ctr"] for row in known), *self.log["ci95"], self.log["ctr"]]
        return Axis.around(values, self.metric)
