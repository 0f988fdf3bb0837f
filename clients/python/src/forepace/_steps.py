"""Lets one piece of logic serve both threads and asyncio.

The logic is a generator that yields what it waits for: a gRPC call, or a number of seconds.
When the wait is interrupted, the generator is closed, and can clean up on `GeneratorExit`.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import Any, Protocol, TypeVar, cast

_T = TypeVar("_T")


class Pending(Protocol):
    def done(self) -> bool: ...

    def add_done_callback(self, fn: Callable[[Any], None], /) -> None: ...


Steps = Generator[Pending | float, None, _T]


def run(steps: Steps[_T]) -> _T:
    with closing(steps):
        try:
            while True:
                _wait(next(steps))
        except StopIteration as end:
            return cast(_T, end.value)


def resume(steps: Steps[_T], step: Pending | float) -> _T:
    """Runs steps that have already yielded `step`."""
    _wait(step)
    return run(steps)


async def run_async(steps: Steps[_T]) -> _T:
    with closing(steps):
        try:
            while True:
                await _wait_async(next(steps))
        except StopIteration as end:
            return cast(_T, end.value)


def _wait(step: Pending | float) -> None:
    if isinstance(step, int | float):
        time.sleep(step)
    elif not step.done():
        done = threading.Event()
        step.add_done_callback(lambda _: done.set())
        done.wait()


async def _wait_async(step: Pending | float) -> None:
    if isinstance(step, int | float):
        return await asyncio.sleep(step)
    loop = asyncio.get_running_loop()
    done = asyncio.Event()

    def wake(_: object) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(done.set)

    step.add_done_callback(wake)
    await done.wait()
