"""This process's view of the live policies, which follows the store."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Iterable

from armchair.errors import NotFound, Unavailable
from armchair.service.background import Background
from armchair.service.gateway import TIMEOUT_SECONDS, Gateway
from armchair.service.live import LivePolicy
from armchair.store import policies
from armchair.store.events import Event


class Registry:
    def __init__(self, store: Gateway, background: Background) -> None:
        self.by_name: dict[str, LivePolicy] = {}
        self._by_id: dict[int, LivePolicy] = {}
        self._store = store
        self._background = background
        # Without it, an older list could arrive after a newer one and undo it.
        self._refreshing = asyncio.Lock()

    async def refresh(self) -> None:
        """Take in the policies that were created, changed or deleted anywhere."""
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS), self._refreshing:
                records = await self._store.read(policies.every)
        except TimeoutError:
            raise Unavailable("The database gives no answer.") from None
        known, self._by_id = self._by_id, {}
        for record in records:
            live = self._by_id[record.id] = known.get(record.id) or LivePolicy(record, self._store)
            live.update(record)
        self.by_name = {live.record.name: live for live in self._by_id.values()}

    async def current(self, name: str) -> LivePolicy:
        """The policy as the store now has it. Its model may not be loaded yet."""
        await self.refresh()
        if name not in self.by_name:
            raise NotFound(
                f'name: there is no policy "{name[:100]}". Create it with PUT /v1/policies/NAME.'
            )
        return self.by_name[name]

    async def caught_up(self, name: str) -> LivePolicy:
        """The policy, with every lesson that was stored before this call."""
        live = await self.current(name)
        await live.catch_up()
        return live

    async def ready(self, name: str) -> LivePolicy:
        """The policy with its model. Once that is loaded, this reads nothing from the store."""
        live = self.by_name.get(name)
        return live if live and live.ready else await self.caught_up(name)

    def challenger_of(self, live: LivePolicy) -> LivePolicy | None:
        """The policy that takes a share of this one's traffic, if it is fit to."""
        trial = live.record.running_trial
        rival = self._by_id.get(trial.challenger_id) if trial else None
        return rival if rival and rival.ready and not rival.fault else None

    async def load_all(self) -> None:
        """A policy that cannot be loaded answers 503 by itself, and the others serve."""
        await self.refresh()
        for live in self.by_name.values():
            with contextlib.suppress(Unavailable, NotFound):
                await live.catch_up()

    async def follow(self) -> None:
        await self.refresh()
        for live in self.by_name.values():
            if live.behind and not live.fault:
                self._background.start(_unless_deleted(live))

    async def teach(self, events: Iterable[Event]) -> None:
        """Return once this process's models have learned these events."""
        taught: defaultdict[int, list[Event]] = defaultdict(list)
        for event in events:
            if event.lesson is not None:
                taught[event.learner_id].append(event)
            elif (live := self._by_id.get(event.learner_id)) and live.ready:
                live.check_reward(event)  # It is learned only when its wait ends.
        for policy_id, known in taught.items():
            if policy_id not in self._by_id:
                await self.refresh()
            if live := self._by_id.get(policy_id):
                await live.catch_up(known[-1].lesson or 0, known)


async def _unless_deleted(live: LivePolicy) -> None:
    with contextlib.suppress(NotFound):
        await live.catch_up()
