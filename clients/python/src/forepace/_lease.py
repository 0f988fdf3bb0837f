"""One governed call: ask, wait, renew, settle."""

import logging
import math
import socket
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import grpc

from . import _privacy
from ._background import Background
from ._connection import Connection, Metadata
from ._errors import DeniedError, ForepaceError, ThrottledError, UnreachableError
from ._steps import Steps, run, run_async
from ._timers import Timers
from .v1.governor_pb2 import AskRequest, AskResponse, CancelRequest, RenewRequest, ReportRequest
from .v1.types_pb2 import VERDICT_APPROVE, VERDICT_THROTTLE

_log = logging.getLogger("forepace")

_LONGEST_QUEUE_SECONDS = 3600.0
# A long wait is slept in parts, since a new config or a poll can end it early.
_LONGEST_SLEEP_SECONDS = 15.0
_SHORTEST_SLEEP_SECONDS = 0.02
# A call that waits this long says why, so that it does not look hung.
_WARN_AFTER_SECONDS = 5
# Three tries in each lifetime, so that one may be lost to a restart.
_RENEWALS_PER_TTL = 3
_SHORTEST_RENEWAL_SECONDS = 0.1


class Lease:
    """Permission for one call, from `Governor.lease`. Use it in `with` or `async with`.

    Entering waits for approval. Leaving settles the lease with what `report` was given, or else
    at the estimate. It refunds the lease after `cancel`, and when the block fails because a
    connection was refused or a host was not found.
    """

    def __init__(
        self,
        connection: Connection,
        timers: Timers,
        ask: AskRequest,
        max_wait: float | None,
        trace: Metadata,
        background: Background | None = None,
    ) -> None:
        self._background = background
        self._connection = connection
        self._timers = timers
        self._ask = ask
        self._max_wait = math.inf if max_wait is None else max_wait
        self._trace = trace
        self._id: str | None = None
        self._outcome: ReportRequest | CancelRequest | None = None
        self._early_report: Any = None
        self._entered = False
        self._ended = False

    @property
    def id(self) -> str | None:
        """None when the daemon was unreachable and the call was let through."""
        return self._id

    def report(
        self,
        costs: Mapping[str, float] | None = None,
        *,
        status: int = 0,
        headers: Mapping[str, str] | None = None,
        error_type: str | None = None,
        error_code: str | None = None,
        error_message: str | None = None,
    ) -> None:
        """Notes what the call cost and what the provider replied, to send when the block ends.

        A pool that `costs` leaves out keeps its estimate.
        """
        report = _privacy.report(status, headers, error_type, error_code, error_message)
        report.costs.update(costs or {})
        self._note(report)

    def cancel(self) -> None:
        """Notes that the call was never made, so that the lease is refunded."""
        self._note(CancelRequest())

    def __enter__(self) -> "Lease":
        run(self._acquire(self._connection.call))
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._background:
            self._background.run(self._settle(error))
        else:
            run(self._settle(error))

    async def __aenter__(self) -> "Lease":
        await run_async(self._acquire(self._connection.start))
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._background:
            self._background.run(self._settle(error))
        else:
            await run_async(self._settle(error))

    def _note(self, outcome: ReportRequest | CancelRequest) -> None:
        if self._ended or not self._entered:
            raise RuntimeError("report and cancel belong inside the lease's `with` block")
        self._outcome = outcome

    def _report_early(self, report: ReportRequest) -> None:
        """Sends a stream's status and headers, and does not hold the stream up for the answer."""
        if self._id is not None:
            report.lease_id, report.in_progress = self._id, True
            self._early_report = self._connection.start("Report", report, self._trace)

    def _acquire(self, send: Callable[..., Any]) -> Steps[None]:
        if self._entered:
            raise RuntimeError("a lease covers one call; ask for another")
        self._entered = True
        was_down = self._connection.down
        explain = partial(_explain_wait, self._connection, self._ask)
        self._timers.repeat(self, _WARN_AFTER_SECONDS, explain)
        try:
            approval = yield from self._wait_for_approval(send)
        except UnreachableError as error:
            if not self._connection.fail_open:
                raise
            if not was_down:
                _log.warning("letting calls through ungoverned: %s", error)
            return
        finally:
            self._timers.remove(self)
        self._id = approval.lease_id
        ttl = self._ask.lease_ttl if self._ask.HasField("lease_ttl") else None
        renewal = RenewRequest(lease_id=approval.lease_id, lease_ttl=ttl)
        interval = approval.lease_ttl.ToNanoseconds() / 1e9 / _RENEWALS_PER_TTL
        renew = partial(self._connection.start, "Renew", renewal)
        self._timers.repeat(self, max(interval, _SHORTEST_RENEWAL_SECONDS), renew)

    def _wait_for_approval(self, send: Callable[..., Any]) -> Steps[AskResponse]:
        deadline = time.monotonic() + self._max_wait
        pending = None

        def attempt() -> Any:
            nonlocal pending
            hold = min(max(deadline - time.monotonic(), 0), _LONGEST_QUEUE_SECONDS)
            self._ask.max_wait.FromMilliseconds(int(hold * 1000))
            pending = send("Ask", self._ask, self._trace, hold)
            return pending

        while True:
            try:
                answer: AskResponse = yield from self._connection.retry(attempt)
            except GeneratorExit:
                self._withdraw(pending)
                raise
            if answer.verdict == VERDICT_APPROVE:
                return answer
            if answer.verdict != VERDICT_THROTTLE:
                raise DeniedError(answer.reason, answer.rule, list(answer.fallbacks))
            wait = max(answer.wait.ToNanoseconds() / 1e9, _SHORTEST_SLEEP_SECONDS)
            if time.monotonic() + wait > deadline:
                raise ThrottledError(answer.reason, wait, list(answer.fallbacks))
            yield min(wait, _LONGEST_SLEEP_SECONDS)

    def _withdraw(self, ask: Any) -> None:
        """Leaves the queue, or gives back an approval that came as the wait was interrupted."""
        if not ask.cancel() and ask.code() == grpc.StatusCode.OK and ask.result().lease_id:
            self._connection.start("Cancel", CancelRequest(lease_id=ask.result().lease_id))

    def _settle(self, error: BaseException | None) -> Steps[None]:
        self._ended = True
        self._timers.remove(self)
        if self._id is None:
            return
        outcome = self._outcome or (CancelRequest() if _never_sent(error) else ReportRequest())
        outcome.lease_id = self._id
        cancel = isinstance(outcome, CancelRequest)
        # The daemon would ignore headers that came after the lease's end.
        if self._early_report is not None and not self._early_report.done():
            yield self._early_report
        try:
            yield from self._connection.retry(
                lambda: self._connection.start(
                    "Cancel" if cancel else "Report", outcome, self._trace
                )
            )
        except ForepaceError as failure:
            # The call has been paid for, so its result matters more than the bookkeeping.
            _log.warning("lease %s will expire at its estimate: %s", self._id, failure)


def _explain_wait(connection: Connection, ask: AskRequest) -> None:
    """An ask in the daemon's queue has no answer yet, so a dry run fetches the reason."""
    if not connection.may_warn_of_wait():
        return
    dry_run = AskRequest(dry_run=True)
    dry_run.MergeFrom(ask)
    dry_run.ClearField("max_wait")
    dry_run.ClearField("request_id")
    connection.start("Ask", dry_run).add_done_callback(_warn_of_wait)


def _warn_of_wait(dry_run: Any) -> None:
    if dry_run.code() != grpc.StatusCode.OK:
        reason = f"the daemon does not answer ({dry_run.details()})"
    elif dry_run.result().verdict == VERDICT_APPROVE:
        reason = "it is in the queue"
    else:
        reason = dry_run.result().reason
    _log.warning("a call has waited %d s for forepace: %s", _WARN_AFTER_SECONDS, reason)


def _never_sent(error: BaseException | None) -> bool:
    """Whether the error, or one that it wraps, shows that no connection was made."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, ConnectionRefusedError | socket.gaierror):
            return True
        seen.add(id(error))
        # Not `__context__`, which may be the failure of an earlier attempt.
        wrapped = (arg for arg in error.args if isinstance(arg, BaseException))
        error = error.__cause__ or next(wrapped, None)
    return False
