"""The gRPC channel, and retries while the daemon restarts."""

import math
import os
import random
import time
from collections.abc import Callable
from typing import Any, Literal

import grpc

from . import _fork
from ._errors import RejectedError, UnreachableError
from ._settings import Endpoint
from ._steps import Steps
from .v1.governor_pb2_grpc import GovernorStub

Method = Literal["Ask", "Report", "Cancel", "Renew"]
Metadata = tuple[tuple[str, str], ...]

# How long the daemon may take to answer, beyond the time that it was allowed to queue.
_ANSWER_SECONDS = 10.0
_CONNECT_SECONDS = 5.0
# How long a connection may stay silent is `retry_for`, kept within these.
_SHORTEST_SILENCE_SECONDS, _LONGEST_SILENCE_SECONDS = 2.0, 20.0
# A daemon that seems frozen gets this long to answer, in case it was this process that stalled.
_SHORTEST_PROBE_SECONDS = 1.0
_SECONDS_BETWEEN_WAIT_WARNINGS = 300.0
_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.http2.max_pings_without_data", 0),
)
_NO_ANSWER = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
)


class Connection:
    def __init__(
        self,
        endpoint: Endpoint,
        credentials: Metadata,
        roots: bytes | None,
        retry_for: float,
        fail_open: bool,
    ) -> None:
        self._endpoint = endpoint
        self._credentials = credentials
        self._roots = roots
        self._retry_for = retry_for
        silence = min(max(retry_for, _SHORTEST_SILENCE_SECONDS), _LONGEST_SILENCE_SECONDS)
        self._silence = silence
        self._connect_seconds = min(silence, _CONNECT_SECONDS)
        self._options = (
            *_OPTIONS,
            # Despite its name, this is how long one attempt to connect may take.
            ("grpc.min_reconnect_backoff_ms", int(self._connect_seconds * 1000)),
            # An ask may be queued for an hour, and only pings tell that from a daemon that hangs.
            ("grpc.keepalive_time_ms", int(silence * 500)),
            ("grpc.keepalive_timeout_ms", int(silence * 500)),
            ("grpc.http2.ping_timeout_ms", int(silence * 500)),
        )
        self.fail_open = fail_open
        # Whether the last call to end gave up on the daemon.
        self.down = False
        self._next_wait_warning = -math.inf
        self._lock = _fork.Lock()
        # By process, because a channel does not survive a fork.
        self._channels: dict[int, tuple[grpc.Channel, Any]] = {}

    def start(self, method: Method, request: object, trace: Metadata = (), hold: float = 0) -> Any:
        """Makes one attempt, and returns its `grpc.Future`."""
        future = getattr(self._stub(), method).future(
            request, timeout=hold + _ANSWER_SECONDS, metadata=self._credentials + trace
        )
        # gRPC cancels a call that nothing refers to, and a callback does refer to it.
        future.add_done_callback(lambda _: None)
        return future

    def call(self, method: Method, request: object, trace: Metadata = (), hold: float = 0) -> Any:
        """As `start`, but returns only once it is done. That spares gRPC a thread for the call."""
        try:
            _, future = getattr(self._stub(), method).with_call(
                request, timeout=hold + _ANSWER_SECONDS, metadata=self._credentials + trace
            )
        except grpc.RpcError as failed:
            return failed
        return future

    def retry(self, attempt: Callable[[], Any]) -> Steps[Any]:
        """Repeats a call until it is answered or the daemon has been away for too long."""
        # When calls are let through, only the first of an outage waits for the daemon.
        patience = 0 if self.fail_open and self.down else self._retry_for
        give_up = None
        while True:
            started = time.monotonic()
            future = attempt()
            yield future
            code, now = future.code(), time.monotonic()
            if code not in _NO_ANSWER:
                self.down = False
            if code == grpc.StatusCode.OK:
                return future.result()
            # An attempt that outlasted the wait to connect was queued, so this outage is new.
            queued = (
                now - started > self._connect_seconds + 1 and code == grpc.StatusCode.UNAVAILABLE
            )
            if give_up is None or queued:
                give_up = now + patience
                if code in _NO_ANSWER and patience:
                    # A frozen daemon has used up some of our patience already.
                    left = patience - min(now - started, self._silence)
                    if (yield from self._stays_silent(max(left, _SHORTEST_PROBE_SECONDS))):
                        give_up = now
            if code in _NO_ANSWER:
                if now >= give_up:
                    self.down = True
                    raise UnreachableError(future.details(), self._endpoint.text)
            elif code != grpc.StatusCode.RESOURCE_EXHAUSTED or now >= give_up:
                raise RejectedError(future.details(), code.name)
            yield random.uniform(0.05, 0.15)

    def may_warn_of_wait(self) -> bool:
        """True once in a while, so that a batch does not log a warning for each of its calls."""
        with self._lock:
            if (now := time.monotonic()) < self._next_wait_warning:
                return False
            self._next_wait_warning = now + _SECONDS_BETWEEN_WAIT_WARNINGS
            return True

    def close(self) -> None:
        with self._lock:
            opened = self._channels.pop(os.getpid(), None)
        if opened:
            opened[0].close()

    def _stays_silent(self, seconds: float) -> Steps[bool]:
        """Whether a new connection is neither answered nor refused, as by a frozen daemon."""
        options = (
            ("grpc.enable_http_proxy", 0),
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.min_reconnect_backoff_ms", min(int(seconds * 2000), 2**31 - 1)),
        )
        with self._open(options) as channel:
            check: Any = channel.unary_unary("/grpc.health.v1.Health/Check")
            probe = check.future(b"", timeout=seconds)
            yield probe
            return bool(probe.code() == grpc.StatusCode.DEADLINE_EXCEEDED)

    def _stub(self) -> Any:
        with self._lock:
            if os.getpid() not in self._channels:
                channel = self._open(self._options)
                stub = GovernorStub(channel)  # type: ignore[no-untyped-call]
                self._channels[os.getpid()] = (channel, stub)
            return self._channels[os.getpid()][1]

    def _open(self, options: tuple[tuple[str, int], ...]) -> grpc.Channel:
        target = self._endpoint.target
        if self._endpoint.tls:
            return grpc.secure_channel(target, grpc.ssl_channel_credentials(self._roots), options)
        if target.startswith("unix:"):
            # The default authority is the socket's path, which HTTP/2 servers refuse.
            return grpc.insecure_channel(
                target, (*options, ("grpc.default_authority", "localhost"))
            )
        return grpc.insecure_channel(target, options)
