"""The result of a replay or a sweep. Its fields are the keys of the command's JSON."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from replay.logs import Log
from replay.results.verdict import Verdict

if TYPE_CHECKING:
    import polars as pl

Json = dict[str, Any]
_ONLY_IF_SET = ("bootstrap", "seeds", "settings", "error", "positions")


@dataclass
class PolicyResult:
    policy: str  # the spec, as typed
    matched: int = 0
    clicks: float = 0  # the sum of the matched rewards
    ctr: float | None = None  # the headline estimate of the mean reward
    ctr_score: float | None = None
    ci95: list[float] | None = None
    lift: float | None = None
    seconds: float = 0.0
    estimator: str = "replay"
    ess: float = 0.0
    estimates: dict[str, Json] = field(default_factory=dict)
    lessons: int | None = None
    versus_log: Json | None = None
    versus_leader: Json | None = None
    curve: list[Json] = field(default_factory=list, repr=False)
    choices: list[Json] = field(default_factory=list, repr=False)
    bootstrap: Json | None = None
    seeds: Json | None = None
    settings: dict[str, str] | None = None  # in a sweep, as are the next two
    first_ctr: float | None = None
    error: str | None = None
    positions: list[Json] | None = field(default=None, repr=False)  # in a log of rankings

    def to_dict(self) -> Json:
        unset = [key for key in _ONLY_IF_SET if getattr(self, key) is None]
        unset += ["first_ctr"] * (self.settings is None)
        return {key: value for key, value in asdict(self).items() if key not in unset}


@dataclass(repr=False)
class Result:
    log: Json
    results: list[PolicyResult]
    warnings: list[str]
    decision: Verdict
    metric: str
    seed: int
    version: str
    source: Log  # for its files, names and checksum
    seconds: float = 0.0
    policies: dict[str, Any] = field(default_factory=dict)  # trained, by name
    segments: list[Json] | None = None
    is_sweep: bool = False
    choice: Json | None = None
    assumptions: list[Json] = field(default_factory=list)  # each a name, a status and a text

    @property
    def verdict(self) -> str:
        return self.decision.sentence

    @property
    def files(self) -> list[Path]:
        return self.source.files

    def __getitem__(self, policy: str) -> PolicyResult:
        return {result.policy: result for result in self.results}[policy]

    def __repr__(self) -> str:
        return f"<Result: {self.verdict}>"

    def to_polars(self) -> "pl.DataFrame":
        """A row for each policy, in the order given. A sweep adds a column for each swept key."""
        from replay.results.frame import as_frame

        rows = [result.to_dict() for result in self.results]
        return as_frame(rows, self.is_sweep, (self.choice or {}).get("policy"))

    def to_dict(self) -> Json:
        return {
            "log": self.log,
            "results": [result.to_dict() for result in self.results],
            "warnings": self.warnings,
            "assumptions": self.assumptions,
            "verdict": asdict(self.decision),
            **({"choice": self.choice} if self.is_sweep else {}),
            **({} if self.segments is None else {"segments": self.segments}),
            "metric": self.metric,
            "seed": self.seed,
            "seconds": self.seconds,
            "version": self.version,
        }
