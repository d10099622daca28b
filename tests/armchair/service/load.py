"""Clients that keep sending while servers are killed, and the audit of what they were told."""

import contextlib
import math
import random
import threading

import httpx
from sqlalchemy import select

from armchair.config import Config
from armchair.store.schema import events
from tests.armchair.service.helpers import (
    ARMS,
    PROBE,
    choose,
    click_rate,
    export,
    ok,
    reward,
    state,
    visitor,
    wait_for,
)


class Load:
    """Each choice goes to one server, and its reward to any. Unanswered requests are sent again."""

    def __init__(self, urls, clients=6, name="home", may_be_late=False, pause=0.0):
        self.choices, self.rewards, self.faults = {}, {}, []
        self.limit = math.inf  # The clients rest while they have made this many choices.
        self._urls, self._name = urls, name
        self._may_be_late, self._pause = may_be_late, pause
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._run, args=[n]) for n in range(clients)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def advance(self, count):
        """Wait for this many more acknowledged rewards."""
        goal = len(self.rewards) + count
        wait_for(lambda: self.faults or len(self.rewards) >= goal)
        assert not self.faults

    def _run(self, seed):
        generator = random.Random(seed)
        with httpx.Client(timeout=60, trust_env=False, verify=False) as client:

            def post(path, body):
                while not self._stopping.is_set():
                    with contextlib.suppress(httpx.TransportError):
                        answer = client.post(generator.choice(self._urls) + path, json=body)
                        if answer.is_success:
                            return answer
                        if answer.status_code == 410 and self._may_be_late:
                            return None
                        if answer.status_code != 503:
                            self.faults.append((path, answer.status_code, answer.text))
                            return None
                    self._stopping.wait(0.03)
                return None

            for number in range(10**7):
                while len(self.choices) >= self.limit and not self._stopping.wait(0.02):
                    pass
                self._stopping.wait(self._pause)
                event_id, context = f"{self._name}:{seed}-{number}", visitor(generator)
                body = {"context": context, "arms": ARMS, "event_id": event_id}
                if not (answer := post(f"/v1/policies/{self._name}/choose", body)):
                    return
                choice = self.choices[event_id] = answer.json()
                value = int(generator.random() < click_rate(context, choice["arm"]))
                if post(f"/v1/events/{event_id}/reward", {"reward": value}):
                    self.rewards[event_id] = value


def audit(load, client, name="home"):
    """Check that all that was acknowledged is there once, and return the log by event id."""
    assert not load.faults
    lines = export(client, name)
    log = {line["event_id"]: line for line in lines}
    for event_id, choice in load.choices.items():
        assert all(log[event_id][key] == choice[key] for key in ("arm", "probability"))
    assert {event_id: log[event_id]["reward"] for event_id in load.rewards} == load.rewards
    rewarded = sum(line["reward"] is not None for line in lines)
    seen = state(client, name)
    assert (seen["decisions"], len(log)) == (len(lines), len(lines))
    assert seen["learned"] == rewarded
    assert seen["rewards"] == rewarded or seen["default_reward"] is not None
    return log


def lesson_order(**store):
    """The ids of the events that were learned, in the order in which the store numbered them."""
    query = select(events.c.event_id).where(events.c.lesson.is_not(None)).order_by(events.c.lesson)
    database = Config(**store).open_database()
    with contextlib.closing(database), database.reading() as connection:
        return list(connection.scalars(query))


def teach_in_order(client, log, **store):
    """Give another server the same lessons, in the same order."""
    order = lesson_order(**store)
    assert sorted(order) == sorted(key for key, line in log.items() if line["reward"] is not None)
    for event_id in order:
        line = log[event_id]
        choose(client, context=line["context"], arms=[line["arm"]], event_id=event_id)
        ok(reward(client, event_id, line["reward"]), 204)


def scores(client):
    state(client)  # This answer waits until the server has learned all that it counts.
    return choose(client, **PROBE)["scores"]
