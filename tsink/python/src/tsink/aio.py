"""The store for asyncio. Each call runs in the loop's default executor.

    async with tsink.aio.open("data") as db:
        result = await db.select("temperature")

Cancelling a task stops its call in the engine, and waits until it has stopped. A cancelled write
is by then stored whole or not at all.
"""

from __future__ import annotations

import asyncio
import contextvars
import functools
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Generator
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from . import _native, _store
from ._errors import CancelledError
from ._options import Filter, Options, Path
from ._records import RepairReport
from ._result import Result
from ._time import Precision

__all__ = ["Store", "open", "repair", "restore"]

_P = ParamSpec("_P")
_T = TypeVar("_T")


async def _run(function: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
    started, cancelled = threading.Event(), threading.Event()

    def run() -> _T:
        started.set()
        if cancelled.is_set():
            raise CancelledError
        _native.cancellation.set(cancelled)
        return function(*args, **kwargs)

    call = asyncio.get_running_loop().run_in_executor(None, contextvars.copy_context().run, run)
    try:
        await asyncio.wait([call])
    except asyncio.CancelledError:
        cancelled.set()
        # Or a write could land after the caller's next one, and read arrays that the caller is reusing.
        if started.is_set():
            await asyncio.gather(call, return_exceptions=True)
        call.cancel()
        raise
    return call.result()


def _awaitable(
    method: Callable[Concatenate[_store.Store, _P], _T],
) -> Callable[Concatenate[Store, _P], Coroutine[Any, Any, _T]]:
    @functools.wraps(method)
    async def call(self: Store, /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return await _run(method, self.blocking, *args, **kwargs)

    return call


class Store:
    """A tsink.Store whose calls are awaited."""

    blocking: _store.Store

    def __init__(self, blocking: _store.Store) -> None:
        self.blocking = blocking

    @property
    def path(self) -> str:
        return self.blocking.path

    @property
    def precision(self) -> Precision:
        return self.blocking.precision

    @property
    def closed(self) -> bool:
        return self.blocking.closed

    insert = _awaitable(_store.Store.insert)
    insert_arrays = _awaitable(_store.Store.insert_arrays)
    insert_frame = _awaitable(_store.Store.insert_frame)
    delete = _awaitable(_store.Store.delete)
    select = _awaitable(_store.Store.select)
    aggregate = _awaitable(_store.Store.aggregate)
    promql = _awaitable(_store.Store.promql)
    promql_range = _awaitable(_store.Store.promql_range)
    series = _awaitable(_store.Store.series)
    metrics = _awaitable(_store.Store.metrics)
    label_names = _awaitable(_store.Store.label_names)
    label_values = _awaitable(_store.Store.label_values)
    add_rollup = _awaitable(_store.Store.add_rollup)
    drop_rollup = _awaitable(_store.Store.drop_rollup)
    rollups = _awaitable(_store.Store.rollups)
    snapshot = _awaitable(_store.Store.snapshot)
    stats = _awaitable(_store.Store.stats)
    check_health = _awaitable(_store.Store.check_health)
    verify = _awaitable(_store.Store.verify)
    sync = _awaitable(_store.Store.sync)
    flush = _awaitable(_store.Store.flush)
    compact = _awaitable(_store.Store.compact)
    maintain = _awaitable(_store.Store.maintain)

    async def pages(
        self, selector: str = "", *, size: int = 1_000_000, descending: bool = False, **where: Unpack[Filter]
    ) -> AsyncIterator[Result]:
        """Yields what select returns, size points at a time."""
        pages = self.blocking.pages(selector, size=size, descending=descending, **where)
        while page := await _run(lambda: next(pages, None)):
            yield page

    async def close(self) -> None:
        """Flushes and releases the folder, even if the task is cancelled meanwhile."""
        await asyncio.shield(_run(self.blocking.close))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


class _Opening:
    def __init__(self, start: Callable[[], _store.Store]) -> None:
        self._start = start

    def __await__(self) -> Generator[Any, None, Store]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Store:
        opened: list[Store] = []
        try:
            await _run(lambda: opened.append(Store(self._start())))
        except asyncio.CancelledError:
            if opened:
                await opened[0].close()
            raise
        self._store = opened[0]
        return self._store

    async def __aexit__(self, *_: object) -> None:
        await self._store.close()


def open(path: Path, **options: Unpack[Options]) -> _Opening:
    """Opens a store like tsink.open. Await it, or use it in async with."""
    return _Opening(lambda: _store.open(path, **options))


async def restore(snapshot: Path, path: Path) -> None:
    """Verifies a snapshot, and makes a store of it in a folder that is missing or empty."""
    await _run(_store.restore, snapshot, path)


async def repair(path: Path) -> RepairReport:
    """Keeps all that can be read of a damaged store, which must be closed."""
    return await _run(_store.repair, path)
