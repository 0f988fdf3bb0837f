"""Keeps the leases of long calls alive."""

import threading
import time
from weakref import WeakKeyDictionary

from . import _fork
from ._connection import Connection
from .v1.governor_pb2 import RenewRequest

# Three tries in each lifetime, so that one may be lost to a restart.
_RENEWALS_PER_TTL = 3
_SHORTEST_INTERVAL_SECONDS = 0.1
_LONGEST_SLEEP_SECONDS = 60.0


class Renewer(_fork.Forkable):
    """One thread for all leases. It holds them weakly, so that an abandoned one expires."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.after_fork()
        _fork.watch(self)

    def after_fork(self) -> None:
        """Starts with no leases, since a parent renews its own."""
        self._changed = threading.Condition()
        self._due: WeakKeyDictionary[object, tuple[float, float, RenewRequest]] = (
            WeakKeyDictionary()
        )
        self._thread: threading.Thread | None = None
        self._wake_at = 0.0

    def add(self, lease: object, request: RenewRequest, ttl: float) -> None:
        interval = max(ttl / _RENEWALS_PER_TTL, _SHORTEST_INTERVAL_SECONDS)
        due = time.monotonic() + interval
        with self._changed:
            self._due[lease] = (due, interval, request)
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
                self._wake_at = self._renew_due()
                self._changed.wait(self._wake_at - time.monotonic())
            self._thread = None

    def _renew_due(self) -> float:
        """Returns when to look again."""
        now = time.monotonic()
        wake_at = now + _LONGEST_SLEEP_SECONDS
        for lease, (due, interval, request) in list(self._due.items()):
            if due <= now:
                self._connection.start("Renew", request)
                due = now + interval
                self._due[lease] = (due, interval, request)
            wake_at = min(wake_at, due)
        return wake_at
