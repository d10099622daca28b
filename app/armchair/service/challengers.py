"""Trying another live policy on a share of a policy's traffic."""

import asyncio
import contextlib
import logging

from sqlalchemy import Connection

import bandits
from armchair.errors import NotFound, TooLarge, Unavailable
from armchair.service import sequence, split
from armchair.service.gateway import Gateway
from armchair.service.registry import Registry
from armchair.service.sequence import Comparison
from armchair.service.shapes import Challenge, ChallengerState, Serving, Side
from armchair.service.versions import Versions
from armchair.store import changes, clock, policies, trials
from armchair.store.policies import Record
from armchair.store.trials import Trial
from bandits.errors import InputError

_COUNTED_AT_ONCE = 500

logger = logging.getLogger("armchair")


class Challengers:
    def __init__(self, store: Gateway, registry: Registry, versions: Versions) -> None:
        self._store = store
        self._registry = registry
        self._versions = versions

    async def start(self, name: str, terms: Challenge) -> None:
        """Begin a trial. A running one carries on if only `decide` differs."""
        record = (await self._registry.current(name)).record
        if terms.policy == name:
            raise InputError("policy: a policy cannot challenge itself. Name another live policy.")
        try:
            rival = (await self._registry.caught_up(terms.policy)).record
        except NotFound:
            raise NotFound(
                f'policy: there is no policy "{terms.policy[:100]}". Create or promote it first.'
            ) from None

        def write(connection: Connection) -> None:
            policies.hold_one(connection, rival)
            old = policies.hold_one(connection, record).running_trial
            new = Trial.new(rival.id, rival.name, terms.share, terms.decide)
            # Counts from before another share would weigh good and bad days unevenly.
            same = old and (old.challenger_id, old.share) == (rival.id, terms.share)
            if not old or not same or (old.mixed and terms.decide):
                trials.begin(connection, record.id, new)
            elif old.decide != terms.decide:
                trials.save(connection, record.id, old._replace(decide=terms.decide))
            else:
                return
            how = "until one side wins" if terms.decide else "until it is removed"
            text = f"{rival.name} takes {terms.share * 100:g}% of the traffic, {how}."
            changes.add(connection, record.id, "challenger", text)

        await self._store.write(write)
        await self._registry.refresh()

    async def find(self, name: str) -> ChallengerState | None:
        """The running trial, or the one that ended last, until it is removed."""
        record = (await self._registry.current(name)).record
        with contextlib.suppress(Unavailable, TooLarge, NotFound):
            await self._advance(record)
        trial = (await self._registry.current(name)).record.trial
        if trial is None:
            return None
        return _state(trial, await self._store.read(_compare, trial))

    async def get(self, name: str) -> ChallengerState:
        if state := await self.find(name):
            return state
        raise NotFound(
            f'name: "{name}" has no challenger. Give it one: PUT /v1/policies/{name}/challenger.'
        )

    def challenged_by(self, name: str) -> list[str]:
        """The policies of whose traffic this one takes a share."""
        return [
            other
            for other, live in self._registry.by_name.items()
            if (trial := live.record.running_trial) and trial.challenger == name
        ]

    async def remove(self, name: str) -> None:
        """Give all traffic back to the policy, and forget the comparison."""
        record = (await self._registry.current(name)).record

        def write(connection: Connection) -> None:
            trial = policies.hold_one(connection, record).running_trial
            trials.remove(connection, record.id)
            if trial:
                changes.add(connection, record.id, "challenger", f"{trial.challenger} was removed.")

        await self._store.free(write)
        await self._registry.refresh()

    async def advance_all(self) -> None:
        for live in self._registry.by_name.values():
            with contextlib.suppress(Unavailable, TooLarge, NotFound):  # There is a next round.
                await self._advance(live.record)

    async def _advance(self, record: Record) -> None:
        """Count the events whose wait has ended, and act on the result if asked to."""
        if not (trial := record.running_trial):
            return
        now = clock.now()
        while await self._store.read(trials.settled, trial.id, now, 1):
            if await self._store.write(_count, trial, now) < _COUNTED_AT_ONCE:
                break
        if not trial.decide:
            return
        status = (await self._store.read(_compare, trial)).status
        if status == "better":
            await self._take_over(record, trial)
        elif status == "worse":
            await self._store.write(_end, record, trial, "was worse, and was stopped")
        if status != "running":
            await self._registry.caught_up(record.name)
            details = {"policy": record.name, "challenger": trial.challenger, "status": status}
            logger.info("trial ended", extra=details)

    async def _take_over(self, record: Record, trial: Trial) -> None:
        rival = await self._registry.caught_up(trial.challenger)
        file = (await rival.snapshot()).model
        model = await asyncio.to_thread(bandits.load, file)
        await self._versions.keep_outgoing(record.name)

        def write(connection: Connection) -> None:
            if held := _end(connection, record, trial, "was better"):
                # What won was this model with this much exploration.
                serving = Serving.model_validate(held.serving | {"explore": rival.serving.explore})
                text, before = f"{trial.challenger} took over", Serving(**held.serving).explore
                if serving.explore != before:  # A rollback leaves it, so the old one must show.
                    text += f", and changed explore from {before:g} to {serving.explore:g}"
                self._versions.install(
                    connection, held.name, model, file, serving, "takeover", text
                )

        await self._store.write_model(2 * len(file), write, urgent=True)


def _compare(connection: Connection, trial: Trial) -> Comparison:
    return sequence.compare(sequence.from_bytes(trials.sums(connection, trial.id)))


def _count(connection: Connection, trial: Trial, now: int) -> int:
    """Add some events to the trial's sums, and say how many."""
    stored = trials.sums(connection, trial.id, lock=True)
    if stored is None:
        return 0
    sums = sequence.from_bytes(stored)
    # The sums stay as they were at a verdict, so that all replicas and any restart act on it.
    if trial.decide and sequence.compare(sums).status != "running":
        return 0
    settled = trials.settled(connection, trial.id, now, _COUNTED_AT_ONCE, lock=True)
    known = [
        (*split.place(trial, user, event_id), outcome)
        for event_id, user, outcome in settled
        if outcome is not None
    ]
    if known:
        sequence.add(sums, *zip(*known, strict=True))
    trials.add_counted(connection, trial.id, [each.event_id for each in settled], sums.tobytes())
    return len(settled)


def _end(connection: Connection, record: Record, trial: Trial, why: str) -> Record | None:
    """None if another replica has ended the trial, or someone has changed it."""
    held = policies.hold_one(connection, record)
    if held.trial != trial:
        return None
    policies.end_trial(connection, held, why)
    return held


def _state(trial: Trial, result: Comparison) -> ChallengerState:
    incumbent, challenger = (
        Side(events=events, ctr=mean)
        for events, mean in zip(result.events, result.means, strict=True)
    )
    return ChallengerState(
        policy=trial.challenger,
        share=trial.share,
        decide=trial.decide,
        status=result.status,
        difference=result.difference,
        ci95=result.ci95,
        events=sum(result.events),
        incumbent=incumbent,
        challenger=challenger,
        started=clock.to_datetime(trial.started),
        ended=clock.to_datetime(trial.ended) if trial.ended else None,
    )
