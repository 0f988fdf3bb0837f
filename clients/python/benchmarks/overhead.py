"""The time that the transport adds to a call, beside the same client without it.

Run `clients/benchmark --overhead` with FOREPACE_BIN set to a release build.
"""

import asyncio
import time
from statistics import median

import httpx2

from batches import PROMPT, PROMPT_TOKENS
from forepace import Governor
from forepace.httpx2 import AsyncTransport, Transport
from support import Daemon

ROUNDS, CALLS = 5, 200
# This is left out of the figures. It lets the threads fall asleep, as a real call does.
PROVIDER_SECONDS = 0.003
URL = "https://api.anthropic.com/v1/messages"
REQUEST = {"model": "m", "max_tokens": 1024, "messages": [{"role": "user", "content": PROMPT}]}
REPLY = {"type": "message", "usage": {"input_tokens": PROMPT_TOKENS, "output_tokens": 300}}
HEADERS = {
    f"anthropic-ratelimit-{name}-{field}": "100000000"
    for name in ("requests", "input-tokens", "output-tokens", "tokens")
    for field in ("limit", "remaining")
}


def provider(_: httpx2.Request) -> httpx2.Response:
    """Answers in this process, and opens no connection."""
    began = time.perf_counter()
    time.sleep(PROVIDER_SECONDS)
    took = {"took": time.perf_counter() - began}
    return httpx2.Response(200, headers=HEADERS, json=REPLY, extensions=took)


def with_threads(transport: httpx2.BaseTransport) -> float:
    def call() -> float:
        began = time.perf_counter()
        response = client.post(URL, json=REQUEST)
        return time.perf_counter() - began - float(response.extensions["took"])

    client = httpx2.Client(transport=transport)
    return median(call() for _ in range(CALLS))


async def with_asyncio(transport: httpx2.AsyncBaseTransport) -> float:
    async def call() -> float:
        began = time.perf_counter()
        response = await client.post(URL, json=REQUEST)
        return time.perf_counter() - began - float(response.extensions["took"])

    client = httpx2.AsyncClient(transport=transport)
    return median([await call() for _ in range(CALLS)])


def report(daemon: Daemon) -> None:
    plain = httpx2.MockTransport(provider)
    with Governor(endpoint=daemon.endpoint) as governor:
        blocking = Transport(governor, transport=plain)
        awaiting = AsyncTransport(governor, transport=plain)
        kinds = {
            "Transport": lambda: (with_threads(blocking), with_threads(plain)),
            "AsyncTransport": lambda: (
                asyncio.run(with_asyncio(awaiting)),
                asyncio.run(with_asyncio(plain)),
            ),
        }
        for name, measure in kinds.items():
            ours, theirs = map(median, zip(*(measure() for _ in range(ROUNDS)), strict=True))
            print(f"{name} adds {1e3 * (ours - theirs):.2f} ms to {1e3 * theirs:.2f} ms")
