import asyncio
import gc
import pickle
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest

from forepace import DeniedError, Governor, RejectedError, ThrottledError
from forepace.v1.types_pb2 import URGENCY_HIGH
from support import eventually

ONE = {"acme/requests": 1}
SLOT = {"acme/slots": 1}


def test_settles_at_what_is_reported_and_otherwise_at_the_estimate(daemon, governor):
    with governor.lease({"acme/requests": 2, "acme/tokens": 900}) as lease:
        assert daemon.pool("acme/tokens").leased == 900
        lease.report({"acme/tokens": 40})
    assert daemon.pool("acme/tokens").remaining == 100_000 - 40
    assert daemon.pool("acme/requests").remaining == 998
    assert daemon.pool("acme/requests").leased == 0


def test_refunds_a_call_that_was_never_made(daemon, governor, nowhere):
    with governor.lease(ONE) as lease:
        lease.cancel()
    with pytest.raises(OSError, match="refused"), governor.lease(ONE):
        urllib.request.urlopen(nowhere)
    assert daemon.pool("acme/requests").remaining == 1000


def test_a_call_that_may_have_been_made_stays_spent(daemon, governor):
    with pytest.raises(TimeoutError), governor.lease(ONE):
        try:
            raise ConnectionRefusedError
        except ConnectionRefusedError:
            raise TimeoutError("the second try")  # noqa: B904
    assert daemon.spent() == [ONE]


def test_a_denial_has_its_reason_even_in_another_process(governor):
    with pytest.raises(DeniedError) as caught, governor.lease(ONE, scope="scraping"):
        pytest.fail("ran without approval")
    error = pickle.loads(pickle.dumps(caught.value))
    assert "scraping is not allowed" in error.reason
    assert (error.rule, error.fallbacks) == ("no-scraping", ["acme/tokens"])


@pytest.mark.parametrize(
    ("costs", "hint"),
    [({"acme/request": 1}, "acme/requests"), ({"acme/tokens": float("nan")}, "acme/tokens")],
)
def test_bad_input_is_rejected_even_when_failing_open(daemon, costs, hint):
    with pytest.raises(RejectedError, match=hint), Governor(fail_open=True).lease(costs):
        pytest.fail("ran without approval")


def test_a_bad_report_does_not_lose_the_result(governor, caplog):
    with governor.lease(ONE) as lease:
        lease.report({"acme/requests": -1})
    assert "will expire at its estimate" in caplog.text


def test_waits_for_the_reset(governor):
    started = time.monotonic()
    for _ in range(2):
        with governor.lease({"acme/scarce": 1}, urgency="critical"):
            pass
    assert time.monotonic() - started > 1.9


def test_gives_up_at_once_when_max_wait_is_too_short(governor):
    with governor.lease({"acme/requests": 1000}, urgency="critical"):
        pass
    with pytest.raises(ThrottledError) as caught, governor.lease(ONE, max_wait=300):
        pytest.fail("ran without approval")
    assert 300 < caught.value.wait <= 601


def test_a_throttle_has_its_fallbacks_even_in_another_process(governor):
    lease = governor.lease(ONE, scope="backfill", max_wait=0)
    with pytest.raises(ThrottledError) as caught, lease:
        pytest.fail("ran without approval")
    assert pickle.loads(pickle.dumps(caught.value)).fallbacks == ["acme/tokens"]


def test_variables_say_who_asks(daemon, monkeypatch):
    for name, value in {"IDENTITY": "ci", "SCOPE": "org:acme", "URGENCY": "High"}.items():
        monkeypatch.setenv(f"FOREPACE_{name}", value)
    with Governor().lease(ONE, labels={"job": "lint"}):
        pass
    [intent] = daemon.events("intent_decided")
    assert (intent.identity, intent.scope, intent.urgency) == ("ci", "org:acme", URGENCY_HIGH)
    assert intent.labels == {"job": "lint"}


def test_renews_a_long_call_but_not_an_abandoned_one(daemon, governor):
    def renewed():
        return [renewal.lease_id for renewal in daemon.events("lease_renewed")]

    # A renewal is due every 5 s, and may be 10 s late. The fourth comes after the first lifetime.
    with governor.lease(ONE, lease_ttl=15) as kept:
        abandoned = governor.lease(ONE, lease_ttl=15).__enter__().id
        gc.collect()
        eventually(lambda: renewed().count(kept.id) > 3)
        eventually(lambda: daemon.events("lease_expired"))
    assert [expired.lease_ids for expired in daemon.events("lease_expired")] == [[abandoned]]
    assert set(renewed()) == {kept.id}


def test_a_lease_covers_one_block(governor):
    with governor.lease(ONE) as lease:
        pass
    with pytest.raises(RuntimeError):
        lease.report()
    with pytest.raises(RuntimeError), lease:
        pytest.fail("ran without approval")


def test_tasks_take_turns_without_blocking_the_loop(governor):
    inside = []

    async def work():
        async with governor.lease(SLOT) as lease:
            inside.append(lease)
            await asyncio.sleep(0.01)
            assert inside == [lease]
            inside.clear()
            return lease.id

    async def main():
        return await asyncio.gather(*(work() for _ in range(10)))

    assert len(set(asyncio.run(main()))) == 10


def test_a_cancelled_task_leaves_the_queue(daemon, governor):
    async def main():
        waiter = asyncio.create_task(governor.lease(SLOT).__aenter__())
        await asyncio.to_thread(eventually, lambda: daemon.pool("acme/slots").waiters)
        waiter.cancel()
        await asyncio.to_thread(eventually, lambda: not daemon.pool("acme/slots").waiters)

    with governor.lease(SLOT):
        asyncio.run(main())
    assert daemon.pool("acme/slots").remaining == 1


@pytest.mark.parametrize("mode", ["threads", "asyncio"])
def test_long_waits_log_one_warning_with_the_reason(governor, caplog, mode):
    def wait():
        with governor.lease(SLOT):
            pass

    async def wait_async():
        async with governor.lease(SLOT):
            pass

    with ThreadPoolExecutor() as threads:
        with governor.lease(SLOT):
            call = wait if mode == "threads" else lambda: asyncio.run(wait_async())
            waiters = [threads.submit(call) for _ in range(4)]
            eventually(lambda: caplog.messages)
            # The others' turns to warn come a moment later.
            time.sleep(0.5)
        for waiter in waiters:
            waiter.result()
    [warning] = caplog.messages
    assert "has waited 5 s" in warning
    assert "acme/slots" in warning
