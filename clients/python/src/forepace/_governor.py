"""The client's settings and connection."""

import math
import re
import uuid
from collections.abc import Mapping
from datetime import timedelta

from ._background import Background
from ._connection import Connection
from ._lease import Lease
from ._settings import (
    SWITCHES,
    URGENCIES,
    Endpoint,
    Urgency,
    certificates,
    choose,
    credentials,
    setting,
)
from ._timers import Timers
from .v1.governor_pb2 import AskRequest

_TRACEPARENT = re.compile(r"[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}", re.ASCII)


class Governor:
    """A connection to the daemon, opened on first use. Threads and event loops may share it.

    An argument that is left out is read from its variable: `FOREPACE_ENDPOINT`, `FOREPACE_TOKEN`
    and so on. A call waits `retry_for` seconds for a daemon that is away. Then it raises
    `UnreachableError`, or with `fail_open` goes ahead ungoverned.
    """

    def __init__(
        self,
        *,
        endpoint: str | None = None,
        token: str | None = None,
        ca_file: str | None = None,
        identity: str | None = None,
        scope: str | None = None,
        urgency: Urgency | None = None,
        fail_open: bool | None = None,
        retry_for: float = 5.0,
    ) -> None:
        _check_seconds("retry_for", retry_for)
        if fail_open is None:
            fail_open = choose("FOREPACE_FAIL_OPEN", setting(None, "FAIL_OPEN", "no"), SWITCHES)
        address = Endpoint.parse(setting(endpoint, "ENDPOINT", "http://127.0.0.1:7411"))
        ca_file = setting(ca_file, "CA_FILE")
        self._identity = setting(identity, "IDENTITY")
        self._scope = setting(scope, "SCOPE")
        self._urgency = setting(urgency, "URGENCY")
        if self._urgency:
            choose("urgency", self._urgency, URGENCIES)
        self._connection = Connection(
            address,
            credentials(setting(token, "TOKEN")),
            certificates(ca_file) if ca_file and address.tls else None,
            retry_for,
            fail_open,
        )
        self._timers = Timers()
        self._background = Background()

    def lease(
        self,
        costs: Mapping[str, float],
        *,
        scope: str | None = None,
        urgency: Urgency | None = None,
        labels: Mapping[str, str] | None = None,
        max_wait: float | None = None,
        lease_ttl: float | None = None,
        traceparent: str | None = None,
    ) -> Lease:
        """Permission to spend `costs`, pool to estimated amount, for `with` or `async with`.

        Entering raises `DeniedError`, or `ThrottledError` as soon as it is clear that approval
        will not come within `max_wait` seconds. Without that it waits as long as it takes.
        `lease_ttl` is how many seconds the lease outlives this process.
        """
        _check_seconds("lease_ttl", lease_ttl)
        ask = AskRequest(costs=costs, labels=labels)
        if lease_ttl is not None:
            ask.lease_ttl.FromTimedelta(timedelta(seconds=lease_ttl))
        return self._lease(ask, max_wait, traceparent, scope, urgency)

    def _lease(
        self,
        ask: AskRequest,
        max_wait: float | None,
        traceparent: str | None,
        scope: str | None = None,
        urgency: Urgency | None = None,
    ) -> Lease:
        _check_seconds("max_wait", max_wait)
        level = urgency or self._urgency
        ask.MergeFrom(
            AskRequest(
                identity=self._identity,
                scope=self._scope if scope is None else scope,
                urgency=choose("urgency", level, URGENCIES) if level else None,
                request_id=uuid.uuid4().hex,
            )
        )
        traced = traceparent and _TRACEPARENT.fullmatch(traceparent)
        trace = (("traceparent", traced[0]),) if traced else ()
        # Leaving a `with` block promises that its lease is settled. An HTTP reply promises nothing.
        background = self._background if ask.HasField("call") else None
        return Lease(self._connection, self._timers, ask, max_wait, trace, background)

    def close(self) -> None:
        """Stops renewing leases, delivers the reports under way, and closes the connection."""
        self._timers.clear()
        self._background.wait()
        self._connection.close()

    def __enter__(self) -> "Governor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _check_seconds(name: str, seconds: float | None) -> None:
    if seconds is not None and not 0 <= seconds < math.inf:
        raise ValueError(f"{name} must be a number of seconds, not {seconds}")
