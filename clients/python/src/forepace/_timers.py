"""Does what a lease needs done while its own thread is waiting or making its call."""

import threading
import time
from collections.abc import Callable
from weakref import WeakKeyDictionary

from . import _fork

_LONGEST_SLEEP_SECONDS = 60.0


class Timers(_fork.Forkable):
    """One thread for all leases. It holds them weakly, so that an abandoned one expires."""

    def __init__(self) -> None:
        self.after_fork()
        _fork.watch(self)

    def after_fork(self) -> None:
        """Starts with no leases, since a parent renews its own."""
        self._changed = threading.Condition()
        self._due: WeakKeyDictionary[object, tuple[float, float, Callable[[], object]]] = (
            WeakKeyDictionary()
        )
        self._thread: threading.Thread | None = None
        self._wake_at = 0.0

    def repeat(self, lease: object, interval: float, action: Callable[[], object]) -> None:
        """Replaces the lease's timer. `action` must neither block nor refer to the lease."""
        due = time.monotonic() + interval
        with self._changed:
            self._due[lease] = (due, interval, action)
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._run, name="forepace", daemon=True)
                self._thread.start()
            elif due < self._wake_at:
                self._changed.notify()

    def remove(self, lease: object) -> None:
        with self._changed:
            self._due.pop(lease, None)

    def clear(self) -> None:
        with self._changed:
            self._due.clear()
            self._changed.notify()

    def _run(self) -> None:
        with self._changed:
            while self._due:
                self._wake_at = self._run_due()
                self._changed.wait(self._wake_at - time.monotonic())
            self._thread = None

    def _run_due(self) -> float:
        """Returns when to look again."""
        now = time.monotonic()
        wake_at = now + _LONGEST_SLEEP_SECONDS
        for lease, (due, interval, action) in list(self._due.items()):
            if due <= now:
                action()
                due = now + interval
                self._due[lease] = (due, interval, action)
            wake_at = min(wake_at, due)
        return wake_at
