"""Waiting for a cluster, but never for ever. Every call that could block goes through here."""

import asyncio
import concurrent.futures
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed.comm import CommClosedError

from ..._base.advice import with_remedies
from ..._base.errors import InputError
from .stalls import Delay, find_delay

_SETTING = "coreals.timeout"  # in Dask's configuration
_TIMEOUT = 60  # seconds without progress, where nothing can run
_IF_ONLY_SLOW = 10  # times as long, where the cluster may yet get there by itself
_SPEAKS_AT = 1 / 3  # of the timeout
_LOOKS = 12  # at the scheduler within the timeout
_LOST = "the Dask client has lost its scheduler, or has been closed"


class StalledError(TimeoutError):
    """The cluster has made no progress. Unlike a lost connection, this is not tried again."""


def timeout() -> float:
    """Return the seconds for which a blocked cluster is waited for."""
    given = dask.config.get(_SETTING, _TIMEOUT)
    try:
        seconds = float(parse_timedelta(given))
    except (IndexError, KeyError, TypeError, ValueError):
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"Dask's setting {_SETTING} must be a time such as '10m'; got {given!r}")
    return seconds


def require_connection(client: Any) -> None:
    if client.status != "running":
        raise ConnectionError(_LOST)


def _start(client: Any, call: Callable[[], Any]) -> concurrent.futures.Future[Any]:
    """Begin a call of the client on its own event loop, where it is one that can be cancelled."""

    async def awaited() -> Any:
        return await call()

    require_connection(client)
    return asyncio.run_coroutine_threadsafe(awaited(), client.loop.asyncio_loop)


def _is_done(pending: concurrent.futures.Future[Any], seconds: float) -> bool:
    concurrent.futures.wait([pending], seconds)
    return pending.done()


class _Watch:
    """Counts the time for which some tasks have made no progress.

    It adds up its own waits and reads no clock, so a driver that was suspended does not give up.
    """

    def __init__(self, client: Any, keys: Sequence[Any]) -> None:
        self._client = client
        self._keys = keys
        self._timeout = timeout()
        self.interval = min(self._timeout, _TIMEOUT) / _LOOKS
        self._n_unfinished = 0
        self._stalled = 0.0
        self._blocked = 0.0  # the last part of that time, in which nothing could run
        self._said = ""
        self._last_answer: Delay | None = None
        self.question: concurrent.futures.Future[Delay] | None = None

    def _ask_scheduler(self) -> tuple[Delay, float]:
        """Return the delay, and the time lost in asking. A late answer serves the next look."""
        client = self._client
        require_connection(client)
        if self.question is None:
            self.question = _start(client, lambda: client.run_on_scheduler(find_delay, self._keys))
        no_answer = Delay("the scheduler does not answer", is_blocked=True)
        if self._last_answer is not None and self._last_answer.is_blocked:
            # A late answer must not hide a cause that is known.
            no_answer = self._last_answer._replace(is_computing=False)
        if not _is_done(self.question, self.interval):
            return no_answer, self.interval
        answered, self.question = self.question, None
        try:
            self._last_answer = answered.result()
        except (AttributeError, OSError):  # the client has no scheduler while it reconnects
            return no_answer, 0.0
        return self._last_answer, 0.0

    def reaches_scheduler(self) -> bool:
        self._last_answer = None
        self._ask_scheduler()
        return self._last_answer is not None

    def look(self) -> None:
        """Take note of one more interval. Say what is awaited, and in the end raise."""
        delay, asking = self._ask_scheduler()
        has_progressed = delay.is_computing
        if delay.n_unfinished is not None:
            has_progressed |= delay.n_unfinished < self._n_unfinished
            self._n_unfinished = delay.n_unfinished
        if has_progressed:
            self._stalled = self._blocked = 0.0
            return
        self._stalled += self.interval + asking
        self._blocked = self._blocked + self.interval + asking if delay.is_blocked else 0.0
        problem = f"the cluster has made no progress for {self._stalled:.0f} s: {delay.cause}"
        if self._blocked >= self._timeout or self._stalled >= _IF_ONLY_SLOW * self._timeout:
            longer = f"raise Dask's setting {_SETTING} to wait longer"
            raise StalledError(with_remedies(problem, delay.remedy, longer))
        subject = delay.cause.partition(",")[0]  # without the figures, which change
        if self._stalled >= _SPEAKS_AT * min(self._timeout, _TIMEOUT) and subject != self._said:
            self._said = subject
            logging.getLogger("coreals").warning("%s; still waiting", problem)


def answer(client: Any, call: Callable[[], Any], keys: Sequence[Any] = ()) -> Any:
    """Return the result of a call of the client, which waits for the tasks with these keys."""
    watch = _Watch(client, keys)
    pending = _start(client, call)
    try:
        while not _is_done(pending, watch.interval):
            watch.look()
        return pending.result()
    except CommClosedError as error:
        # The call may notice before the client does, and the connection may be a worker's.
        if not watch.reaches_scheduler():
            raise ConnectionError(_LOST) from error
        raise
    finally:
        pending.cancel()
        if watch.question is not None:
            watch.question.cancel()


def gather(client: Any, futures: Sequence[Any]) -> list[Any]:
    """Return the results of these futures. A value that is no future stands for itself."""
    awaited = [each for each in futures if hasattr(each, "key")]

    async def when_done() -> Any:
        # If Dask's own wait is cancelled, it leaves tasks behind that print tracebacks.
        for future in awaited:
            await future._state.wait()
            if future.status != "finished":
                await client.gather([future])  # which raises its error
        return await client.gather(futures)

    return list(answer(client, when_done, [future.key for future in awaited]))


def result(client: Any, future: Any) -> Any:
    return gather(client, [future])[0]
