"""A forked child inherits locks as they stood, but not the threads that would release them."""

import os
import threading
from weakref import WeakSet


class Forkable:
    """Once it is given to `watch`, its methods are called at every fork."""

    def before_fork(self) -> None:
        """Called in the parent."""

    def after_fork(self) -> None:
        """Called in the child, before any other thread exists there."""


_watched: WeakSet[Forkable] = WeakSet()


def watch(forkable: Forkable) -> None:
    _watched.add(forkable)


class Lock(Forkable):
    """A lock that is free in every child."""

    def __init__(self) -> None:
        self.after_fork()
        watch(self)

    def after_fork(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def _before_fork() -> None:
    for forkable in _watched.copy():
        forkable.before_fork()


def _after_fork() -> None:
    for forkable in _watched:
        forkable.after_fork()


if hasattr(os, "register_at_fork"):  # Windows has no fork.
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)
