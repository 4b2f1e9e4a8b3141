import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import tsink
import tsink.aio
from samples import SLOW_QUERY


def test_every_call_has_an_awaitable_form():
    assert {name for name in vars(tsink.Store) if name[0] != "_"} <= set(vars(tsink.aio.Store))


def test_tasks_write_and_read(tmp_path):
    async def main():
        async with tsink.aio.open(tmp_path, precision="s") as db:
            await asyncio.gather(*(db.insert([("m", {}, t, t)]) for t in range(10)))
            assert (await db.aggregate("m", "sum"))[0].values == [45]
            assert [len(page[0]) async for page in db.pages(size=6)] == [6, 4]
        with pytest.raises(tsink.ClosedError):
            await db.select()
        db = await tsink.aio.open(tmp_path)
        assert await db.metrics() == ["m"]
        await db.close()

    asyncio.run(main())


def test_cancelling_a_task_stops_its_query(tmp_path):
    async def main():
        # With one thread, the second query can run only once the first has stopped.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        async with tsink.aio.open(tmp_path) as db:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(db.promql(SLOW_QUERY), 0.1)
            assert (await asyncio.wait_for(db.promql("1"), 30))[0].values == [1.0]

    asyncio.run(main())


def test_a_cancelled_write_is_over_when_its_task_is(tmp_path):
    async def main():
        loop, inside, go_on = asyncio.get_running_loop(), asyncio.Event(), threading.Event()
        steps = []

        def rows():
            loop.call_soon_threadsafe(inside.set)
            go_on.wait(60)
            yield "m", {}, 0, 1
            steps.append("read the rows")

        async with tsink.aio.open(tmp_path) as db:
            task = asyncio.create_task(db.insert(rows()))
            await inside.wait()
            task.cancel()
            for _ in range(10):  # more turns of the loop than a cancellation takes
                await asyncio.sleep(0)
            steps.append(task.done())
            go_on.set()
            with pytest.raises(asyncio.CancelledError):
                await task
            assert steps == [False, "read the rows"]

    asyncio.run(main())


def test_a_cancelled_open_releases_its_folder(tmp_path):
    async def main():
        loop, inside, go_on = asyncio.get_running_loop(), asyncio.Event(), threading.Event()

        class Folder:
            def __fspath__(self):
                loop.call_soon_threadsafe(inside.set)
                go_on.wait(60)
                return str(tmp_path)

        task = asyncio.ensure_future(tsink.aio.open(Folder()))
        await inside.wait()
        task.cancel()
        loop.call_soon(go_on.set)
        with pytest.raises(asyncio.CancelledError):
            await task
        tsink.open(tmp_path).close()

    asyncio.run(main())
