"""Clients of the service, for code that must show something even when the service does not answer.

`AsyncClient` does the work. `Client` runs one on a thread of its own, since only an event loop can
put one deadline on a whole request: httpx's timeouts are for each phase, and begin again with
every byte.
"""

import asyncio
import concurrent.futures
import contextlib
import functools
import importlib
import json
import logging
import math
import numbers
import os
import threading
import time
import uuid
from collections.abc import Coroutine, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar
from urllib.parse import quote

import anyio
import httpx

from bandits.errors import InputError

T = TypeVar("T")
Arm = str | int | Mapping[str, Any]
Arms = Sequence[Arm]
Fallback = Arm | Arms

logger = logging.getLogger("armchair.client")

_FALLBACK = "fallback:"  # Other ids start with a policy's name, which has no colon.
_PAUSES = (0, 0.025, 0.1)  # before each try, as shares of the timeout
_PATIENCE = 1.2  # how many timeouts a thread waits for the loop, should that be held up
_QUIET_SECONDS = 10  # between log lines of one kind


class ServiceError(Exception):
    """A call that failed. `status` is the service's answer, or None if it gave none."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

    @property
    def is_outage(self) -> bool:
        """Whether the same call may work later. If not, the call or the set-up needs mending."""
        return self.status is None or self.status in (408, 429) or self.status >= 500


class Ranked(NamedTuple):
    """An arm of a ranking, and its chance at that place."""

    arm: str
    probability: float | None = None


@dataclass(frozen=True)
class Choice:
    """The arm to show. For a fallback, `error` says why, and the fields before it are None."""

    arm: str
    event_id: str
    probability: float | None = None
    policy: str | None = None
    error: ServiceError | InputError | None = None
    ranking: tuple[Ranked, ...] = ()
    """With `count`: the arms to show, from the top."""

    @property
    def fell_back(self) -> bool:
        return self.error is not None


class AsyncClient:
    """Choose and reward from asyncio. `timeout` is the seconds for a call, with its retries."""

    def __init__(self, url: str, key: str | None = None, timeout: float = 0.2) -> None:
        if not (isinstance(timeout, (float, numbers.Real)) and 0 < timeout < math.inf):
            raise InputError("timeout: expected a number of seconds above 0.")
        self.timeout = timeout
        self._url, self._headers = _address(url), _headers(key)
        self._logged: dict[tuple[str, int | None], float] = {}
        # Certificates and late imports would take the first call's time, where no deadline helps.
        self._tls = httpx.create_ssl_context()
        _import_ahead()
        self._pool: tuple[asyncio.AbstractEventLoop | None, httpx.AsyncClient]
        self._pool = None, self._new_pool()

    async def choose(
        self,
        policy: str,
        context: Any,
        arms: Arms,
        fallback: Fallback | None = None,
        *,
        user: str | None = None,
        count: int | None = None,
    ) -> Choice:
        """Choose an arm, or rank `count`. A failure gives `fallback`, or with none raises."""
        body = {"context": context, "arms": arms, "event_id": f"{policy}.{uuid.uuid4().hex}"}
        if count is not None:
            body["count"] = count
        if user is not None:
            body["user"] = str(user)
        try:
            path = f"v1/policies/{_in_a_path(policy, 'policy')}/choose"
            return _choice(await self._post(path, body))
        except (ServiceError, InputError) as error:
            return self._fall_back(policy, _in_order(fallback, arms, count), count, error)

    async def reward(
        self, event_id: str, reward: float, *, id: str | None = None, arm: Arm | None = None
    ) -> bool:
        """Report an outcome. True if the service took it. A failure is logged, and not raised."""
        if str(event_id).startswith(_FALLBACK):
            return False
        body: dict[str, Any] = {"id": uuid.uuid4().hex if id is None else str(id)}
        if arm is not None:
            body["arm"] = _id_of(arm)
        try:
            body["reward"] = _as_number(reward)
            await self._post(f"v1/events/{_in_a_path(event_id, 'event_id')}/reward", body)
        except (ServiceError, InputError) as error:
            return self._give_up_reward(error)
        return True

    async def aclose(self) -> None:
        """Close the connections. A later call opens new ones."""
        (loop, pool), self._pool = self._pool, (None, self._new_pool())
        if loop is asyncio.get_running_loop():
            await pool.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _post(self, path: str, body: dict[str, Any]) -> httpx.Response:
        """Every try sends the same bytes, whose id lets the service count them once."""
        content, failure = _encoded(body), _too_slow(self.timeout)
        with anyio.move_on_after(self.timeout):
            for pause in _PAUSES:
                if pause:
                    await anyio.sleep(pause * self.timeout)
                try:
                    answer = await self._connections().post(path, content=content)
                except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
                    failure = ServiceError(f"The service did not answer: {error!r}.")
                    continue
                if answer.is_success:
                    return answer
                if not (failure := _refusal(answer)).is_outage:
                    break
        raise failure

    def _connections(self) -> httpx.AsyncClient:
        """Connections belong to one loop. A fork, or a second `asyncio.run`, needs its own."""
        loop, (owner, pool) = asyncio.get_running_loop(), self._pool
        if owner is not loop:
            pool = self._new_pool()
            self._pool = loop, pool
        return pool

    def _new_pool(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(
            base_url=self._url,
            headers=self._headers,
            verify=self._tls,
            timeout=None,
            trust_env=False,
        )

    def _fall_back(
        self, policy: str, ids: list[str], count: int | None, error: ServiceError | InputError
    ) -> Choice:
        if not ids:
            raise error
        self._log(f'The fallback was used for "{policy}".', error)
        ranking = () if count is None else tuple(map(Ranked, ids))
        return Choice(ids[0], _FALLBACK + uuid.uuid4().hex, error=error, ranking=ranking)

    def _give_up_reward(self, error: ServiceError | InputError) -> bool:
        self._log("A reward was not acknowledged.", error)
        return False

    def _log(self, outcome: str, error: ServiceError | InputError) -> None:
        """An outage is a warning, and a mistake an error. Neither may flood the log."""
        status, is_outage = (
            (error.status, error.is_outage) if isinstance(error, ServiceError) else (0, False)
        )
        now = time.monotonic()
        if now - self._logged.get((outcome, status), -math.inf) >= _QUIET_SECONDS:
            self._logged[outcome, status] = now
            logger.log(logging.WARNING if is_outage else logging.ERROR, "%s %s", outcome, error)


class Client:
    """Choose and reward, from any number of threads. The arguments are `AsyncClient`'s."""

    def __init__(self, url: str, key: str | None = None, timeout: float = 0.2) -> None:
        self._client = AsyncClient(url, key, timeout)

    def choose(
        self,
        policy: str,
        context: Any,
        arms: Arms,
        fallback: Fallback | None = None,
        *,
        user: str | None = None,
        count: int | None = None,
    ) -> Choice:
        """Choose an arm, or rank `count`. A failure gives `fallback`, or with none raises."""
        client = self._client
        return self._wait(
            client.choose(policy, context, arms, fallback, user=user, count=count)
        ) or client._fall_back(
            policy, _in_order(fallback, arms, count), count, _too_slow(client.timeout)
        )

    def reward(
        self, event_id: str, reward: float, *, id: str | None = None, arm: Arm | None = None
    ) -> bool:
        """Report an outcome. True if the service took it. A failure is logged, and not raised."""
        taken = self._wait(self._client.reward(event_id, reward, id=id, arm=arm))
        if taken is None:
            return self._client._give_up_reward(_too_slow(self._client.timeout))
        return taken

    def close(self) -> None:
        """Close the connections. A later call opens new ones."""
        self._wait(self._client.aclose())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait(self, call: Coroutine[Any, Any, T]) -> T | None:
        """The call's result, or None if the loop is too busy to keep the deadline itself."""
        deadline = time.monotonic() + _PATIENCE * self._client.timeout
        future = asyncio.run_coroutine_threadsafe(call, _background.loop())
        concurrent.futures.wait([future], deadline - time.monotonic())
        return None if future.cancel() else future.result()


class _Background:
    """The event loop that all `Client`s of a process share. It starts with the first call."""

    def __init__(self) -> None:
        self._forget()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)  # No thread survives a fork.

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None

    def loop(self) -> asyncio.AbstractEventLoop:
        with self._lock:
            if self._loop is None:
                loop = asyncio.new_event_loop()
                threading.Thread(target=loop.run_forever, name="armchair", daemon=True).start()
                self._loop = loop
            return self._loop


_background = _Background()


@functools.cache
def _import_ahead() -> None:
    for module in ("anyio._backends._asyncio", "encodings.idna"):
        with contextlib.suppress(ImportError):  # The first is private, and may move.
            importlib.import_module(module)


def _address(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL):
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 65536:
            return address
    raise InputError("url: expected the service's address, such as http://127.0.0.1:8000.")


def _headers(key: str | None) -> dict[str, str]:
    key = (key or "").strip()  # A key read from a file ends in a newline.
    if not (key.isascii() and key.isprintable()):
        raise InputError("key: expected printable ASCII characters.")
    return {"Content-Type": "application/json"} | (
        {"Authorization": f"Bearer {key}"} if key else {}
    )


def _in_a_path(name: object, what: str) -> str:
    if not isinstance(name, str):  # Such as the None of a cookie that was lost.
        raise InputError(f"{what}: expected text, found {name!r:.60}.")
    return quote(name, safe="", errors="replace")


def _as_number(reward: Any) -> float:
    try:
        return float(reward)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"reward: expected a number, found {reward!r:.60}.") from None


def _id_of(arm: Arm) -> str:
    return str(arm.get("id") if isinstance(arm, Mapping) else arm)


def _encoded(body: dict[str, Any]) -> bytes:
    try:
        return json.dumps(body, allow_nan=False, default=_from_numpy).encode()
    except (TypeError, ValueError) as error:
        raise InputError(f"The request cannot be written as JSON: {error}.") from None


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"it holds a {type(value).__name__}")
    return value.tolist()


def _in_order(fallback: Fallback | None, arms: Arms, count: int | None) -> list[str]:
    """The ids to fall back on. The first of `arms` fill any places that `fallback` leaves."""
    if fallback is None:
        return []
    given: Any = fallback.tolist() if hasattr(fallback, "tolist") else fallback
    is_list = isinstance(given, Sequence) and not isinstance(given, str)
    ids = list(map(_id_of, given if is_list else [given]))
    with contextlib.suppress(TypeError):  # Bad arms or a bad count may be the failure.
        ids += [_id_of(arm) for arm in arms if not isinstance(arm, Mapping) or "id" in arm]
        return list(dict.fromkeys(ids))[: max(count or 1, 1)]
    return ids


def _choice(answer: httpx.Response) -> Choice:
    try:
        body = answer.json()
        ranking = tuple(
            Ranked(each["arm"], each["probability"]) for each in body.get("ranking", ())
        )
        chance, policy = body.get("probability"), body.get("policy")
        return Choice(body["arm"], body["event_id"], chance, policy, ranking=ranking)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ServiceError("The answer is no choice. Check the url.", answer.status_code) from None


def _refusal(answer: httpx.Response) -> ServiceError:
    try:
        detail = str(answer.json()["detail"])[:500]
    except (ValueError, KeyError, TypeError):
        detail = answer.reason_phrase
    return ServiceError(f"The service answered {answer.status_code}: {detail}", answer.status_code)


def _too_slow(timeout: float) -> ServiceError:
    return ServiceError(f"The service did not answer within {timeout:g} seconds.")
