"""Urgent calls beside a background batch that has used up a learned limit."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import httpx2
import openai

from api import Api, Settings
from forepace import Governor, Urgency
from forepace.httpx2 import Transport
from support import Daemon, eventually

URGENCIES: tuple[Urgency, ...] = ("high", "critical")
TOKENS_A_MINUTE = 100_000
WORKERS, BATCH_TOKENS, URGENT_TOKENS = 16, 500, 5000
REFILL_SECONDS = URGENT_TOKENS / TOKENS_A_MINUTE * 60
# What the full bucket holds, and two minutes' refill. The batch is stopped long before its end.
BATCH_CALLS = 3 * TOKENS_A_MINUTE // BATCH_TOKENS


def urgent_waits(daemon: Daemon) -> dict[Urgency, float]:
    """The seconds that a call of each urgency took, each made while the whole batch was waiting."""
    stop = threading.Event()
    waits = {}
    with (
        Api(Settings(openai_tokens=TOKENS_A_MINUTE)) as api,
        ThreadPoolExecutor(WORKERS) as workers,
        Governor(endpoint=daemon.endpoint, urgency="background", retry_for=60) as governor,
    ):
        background = _caller(governor, api)

        def work() -> None:
            if not stop.is_set():
                background(BATCH_TOKENS, 0.2)

        def batch_is_waiting() -> bool:
            # If the batch cannot run at all, this says why.
            batch[0].result()
            if api.tally["served"] < TOKENS_A_MINUTE / BATCH_TOKENS / 2:
                return False
            return bool(daemon.pool("openai/m/tokens").waiters > WORKERS / 2)

        batch = [workers.submit(work) for _ in range(BATCH_CALLS)]
        try:
            for urgency in URGENCIES:
                with Governor(endpoint=daemon.endpoint, urgency=urgency, retry_for=60) as own:
                    urgent = _caller(own, api)
                    eventually(batch_is_waiting)
                    start = time.monotonic()
                    urgent(URGENT_TOKENS, 0)
                    waits[urgency] = time.monotonic() - start
        finally:
            stop.set()
        for call in batch:
            call.result()
    return waits


def _caller(governor: Governor, api: Api) -> Callable[[int, float], object]:
    http = httpx2.Client(transport=Transport(governor, provider="openai"))
    client = openai.OpenAI(base_url=f"{api.url}/v1", api_key="local", http_client=http)
    return lambda tokens, seconds: client.chat.completions.create(
        model="m",
        messages=[{"role": "user", "content": "Hi"}],
        max_completion_tokens=tokens,
        # The reply fills its cap, so the call costs the same whichever way it is counted.
        extra_headers={"x-seconds": str(seconds), "x-output-tokens": str(tokens)},
    )
