"""What a replay and a sweep share: one reading of the log, and further passes over its copy."""

import contextlib
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from bandits.errors import InputError
from replay.adapters.candidates import Candidate, FromColumn
from replay.diagnostics.checks import Checks
from replay.diagnostics.profile import Profile
from replay.engine.models import Models
from replay.engine.pacing import Tick
from replay.engine.pipeline import Pipeline
from replay.engine.prepare import prepare
from replay.engine.rankings import check_options
from replay.engine.recording import play_back, record
from replay.engine.run import Plan, Run, Track, cause_of
from replay.engine.steps import Step
from replay.engine.tasks import LocalWorkers, Pass, Recording, T, Task, Workers
from replay.engine.trace import Trace
from replay.logs import ReadOptions, open_log
from replay.logs.keywords import Sources
from replay.options import Options, Resources, check_output

Progress = Callable[[float], None]


class Session(contextlib.ExitStack):
    """`passes` is about how many passes of one policy the whole job will take, for progress."""

    def __init__(
        self,
        sources: Sources,
        candidates: Sequence[Candidate],
        options: Options,
        resources: Resources,
        progress: Progress | None,
        passes: float,
    ) -> None:
        super().__init__()
        self._began = time.perf_counter()
        self.options, self._resources = options, resources
        self.profile = Profile()
        self._progress, self._done = progress or (lambda share: None), 0.0
        self._work = passes
        self._is_copied = False
        columns = [each for each in candidates if isinstance(each, FromColumn)]
        reading = {name: getattr(options, name) for name in ReadOptions.model_fields}
        for option, of_chances in ("choices", False), ("chances", True):
            wanted = [each.column for each in columns if each.of_chances == of_chances]
            reading[option] = tuple(dict.fromkeys([*reading[option], *wanted]))
        self.log = open_log(sources, ReadOptions(**reading))
        check_options(self.log, options)
        estimator = options.estimator or ("dr" if options.fit_propensity else None)
        self.plan = Plan(estimator, options.segments, resources.memory_mb, self.log.is_ranked)
        self.checks = Checks(self.log, options.assume, options.fit_propensity)
        self._models = Models(self.log, self.checks, self.plan, options.fit_propensity)

    @cached_property
    def workers(self) -> Workers:
        if self._resources.cluster is None:
            return LocalWorkers(self._resources.cores)
        from replay.engine.cluster import Cluster

        shared = self._resources.shared_dir is not None
        return self.enter_context(Cluster(self._resources.cluster, shared))

    def read(self, candidates: Sequence[Candidate], trace: Path | None, keep: bool) -> list[Run]:
        """Read the log with these policies running, and keep a copy if more passes will follow."""
        if self._resources.cluster is not None:
            _ = self.workers  # An unreachable cluster should not cost a reading first.
        return self._read(self.profile, self.checks, candidates, trace, keep)

    def read_again(self, candidates: Sequence[Candidate], trace: Path | None) -> list[Run]:
        self._make_copy()
        return self._side_by_side(play_back(self._copy), candidates, trace)

    def passes(self, runs: Sequence[tuple[Candidate, int]]) -> Iterator[tuple[int, Track]]:
        """A pass for each candidate and seed, with its place in the list, as they finish."""
        tasks = [Pass(candidate, seed, self.plan) for candidate, seed in runs]
        for place, outcome in self.perform(tasks, len(tasks)):
            track = outcome if isinstance(outcome, Track) else Track(runs[place][0].name)
            if isinstance(outcome, Exception):
                track.error = cause_of(outcome)
            self._models.check_overlap(track)
            yield place, track

    def perform(
        self, tasks: Sequence[Task[T]], passes: float
    ) -> Iterator[tuple[int, T | Exception]]:
        if not tasks:
            return iter(())
        self._make_copy()
        recording = Recording(self._copy, self.profile.tally.entries, self.profile.extent)
        return self.workers.run(tasks, recording, self._stage(passes))

    def finish(self) -> float:
        """Report the work as done, and give the seconds that it took."""
        self._progress(1.0)
        return time.perf_counter() - self._began

    def check_trace(self, trace: Path | None) -> None:
        if trace is not None:
            check_output(trace, "--trace", self.log.files)

    def _read(
        self,
        profile: Profile,
        checks: Checks,
        candidates: Sequence[Candidate],
        trace: Path | None,
        keep: bool,
    ) -> list[Run]:
        steps, self._is_copied = prepare(self.log, profile, checks, self.plan, self._models), keep
        try:
            return self._side_by_side(
                record(steps, self._copy) if keep else steps, candidates, trace
            )
        except BaseException:
            self.log.stop()
            raise

    def _make_copy(self) -> None:
        """For passes that could not be foreseen, read the log a second time."""
        if not self._is_copied:
            self._read(Profile(), Checks(self.log), [], None, keep=True)

    @cached_property
    def _copy(self) -> Path:
        shared = self._resources.shared_dir
        if shared is not None and not shared.is_dir():
            raise InputError(f"--shared-dir: {shared} is not a folder.")
        if shared is None:
            private = tempfile.TemporaryDirectory(prefix="armchair-", ignore_cleanup_errors=True)
            shared = Path(self.enter_context(private))
        path = shared.resolve() / f"armchair-{uuid.uuid4().hex}.steps"
        self.callback(path.unlink, missing_ok=True)
        return path

    def _side_by_side(
        self, steps: Iterator[Step], candidates: Sequence[Candidate], trace_path: Path | None
    ) -> list[Run]:
        with Trace(trace_path) if trace_path else contextlib.nullcontext() as trace:
            runs = [
                Run(
                    each, self.options.seed, self.plan, trace.recorder(each.name) if trace else None
                )
                for each in candidates
            ]
            Pipeline(steps, runs).run(self._resources.cores, self._stage(max(len(runs), 1)))
            if trace:
                trace.write([run.track.error is None for run in runs])
        for run in runs:
            self._models.check_overlap(run.track)
        return runs

    def _stage(self, work: float) -> Tick:
        before = self._done
        self._done += work
        return lambda share: self._progress(min((before + share * work) / self._work, 1.0))
