"""Lets one piece of logic serve both threads and asyncio.

The logic is a generator that yields what it waits for: a gRPC call, or a number of seconds.
When the wait is interrupted, the generator is closed, and can clean up on `GeneratorExit`.
"""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import Any, Protocol, TypeVar, cast

_T = TypeVar("_T")


class Pending(Protocol):
    def add_done_callback(self, fn: Callable[[Any], None], /) -> None: ...


Steps = Generator[Pending | float, None, _T]


class Alarm:
    """Calls `ring` once, if the steps are still waiting after `seconds`."""

    def __init__(self, seconds: float, ring: Callable[[], None]) -> None:
        self.at = time.monotonic() + seconds
        self._ring = ring

    def ring(self) -> None:
        self.at = math.inf
        self._ring()


def run(steps: Steps[_T], alarm: Alarm | None = None) -> _T:
    with closing(steps):
        try:
            while True:
                _wait(next(steps), alarm)
        except StopIteration as end:
            return cast(_T, end.value)


def resume(steps: Steps[_T], step: Pending | float) -> _T:
    """Runs steps that have already yielded `step`."""
    _wait(step, None)
    return run(steps)


async def run_async(steps: Steps[_T], alarm: Alarm | None = None) -> _T:
    loop = asyncio.get_running_loop()
    timer = loop.call_later(alarm.at - time.monotonic(), alarm.ring) if alarm else None
    with closing(steps):
        try:
            while True:
                await _wait_async(next(steps))
        except StopIteration as end:
            return cast(_T, end.value)
        finally:
            if timer:
                timer.cancel()


def _wait(step: Pending | float, alarm: Alarm | None) -> None:
    done, end = threading.Event(), math.inf
    if isinstance(step, int | float):
        end = time.monotonic() + step
    else:
        step.add_done_callback(lambda _: done.set())
    if alarm and alarm.at < end and not done.wait(alarm.at - time.monotonic()):
        alarm.ring()
    done.wait(None if end == math.inf else end - time.monotonic())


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
