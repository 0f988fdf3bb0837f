"""A forked child inherits locks as they stood, but not the threads that would release them."""

import os
from typing import Protocol
from weakref import WeakSet


class Forkable(Protocol):
    def after_fork(self) -> None: ...


_watched: WeakSet[Forkable] = WeakSet()


def watch(forkable: Forkable) -> None:
    """Has its `after_fork` called in each child, before any other thread exists there."""
    _watched.add(forkable)


def _after_fork() -> None:
    for forkable in _watched:
        forkable.after_fork()


if hasattr(os, "register_at_fork"):  # Windows has no fork.
    os.register_at_fork(after_in_child=_after_fork)
