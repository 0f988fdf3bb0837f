"""Runs one batch through a real SDK, against a local API of its own."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import anthropic
import httpx2
import openai

from api import Api
from batches import APIS, PROMPT, Batch
from forepace import ForepaceError, Governor
from forepace.httpx2 import Transport
from support import Daemon

ENDLESS = 1_000_000
OUTSIDE_CALLS_A_SECOND = 2


@dataclass
class Result:
    seconds: float = 0
    statuses: list[int] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    # In the pool that binds: what the daemon counted in all, and what it put down to `outside`.
    counted: float = 0
    outside: float = 0

    @property
    def refusals(self) -> int:
        return self.statuses.count(429)


def warm_up() -> None:
    """The SDKs build their types at first use, and 32 threads would each do it at once."""
    for api in APIS:
        for stream in (False, True):
            ungoverned(Batch("", api, load=0.01, seconds=0, stream=stream, calls=1))


def ungoverned(batch: Batch) -> Result:
    """The strongest simple rival: the SDK's own retries, which obey `Retry-After`, without end."""
    return _run(batch, None, ENDLESS)


def governed(batch: Batch, daemon: Daemon) -> Result:
    provider = batch.api if batch.api in ("groq", "anthropic") else "openai"
    with Governor(endpoint=daemon.endpoint, retry_for=60) as governor:
        result = _run(batch, Transport(governor, provider=provider), openai.DEFAULT_MAX_RETRIES)
    suffix = "/output_tokens" if batch.api == "anthropic" else "/tokens"
    rows = [row for row in daemon.usage() if row.pool_id.endswith(suffix)]
    result.counted = sum(row.amount for row in rows if row.name)
    result.outside = sum(row.amount for row in rows if row.name == "outside")
    return result


def _run(batch: Batch, transport: Transport | None, retries: int) -> Result:
    result = Result()
    hooks = {"response": [lambda response: result.statuses.append(response.status_code)]}
    with Api(batch.settings) as api, ThreadPoolExecutor(batch.at_once) as workers:
        limits = httpx2.Limits(max_connections=None)
        http = httpx2.Client(transport=transport, event_hooks=hooks, limits=limits, trust_env=False)
        call = _caller(batch, api.url, http, retries)
        other_call = _caller(batch, api.url, httpx2.Client(trust_env=False), ENDLESS)

        def attempt(number: int, output: int) -> None:
            try:
                call(number, output)
            except (openai.APIError, anthropic.APIError, ForepaceError) as error:
                result.failures.append(str(error.__cause__ or error))

        start = time.monotonic()
        attempts = workers.map(attempt, range(batch.calls), batch.outputs)
        with ThreadPoolExecutor(batch.at_once) as others:
            for number in range(batch.outside_calls):
                time.sleep(1 / OUTSIDE_CALLS_A_SECOND)
                others.submit(other_call, number, batch.mean_output)
            list(attempts)
            result.seconds = time.monotonic() - start
    return result


def _caller(
    batch: Batch, url: str, http: httpx2.Client, retries: int
) -> Callable[[int, int], None]:
    options: Any = {"api_key": "local", "http_client": http, "max_retries": retries, "timeout": 600}
    messages = [{"role": "user", "content": PROMPT}]
    create: Any
    if batch.api == "anthropic":
        create = anthropic.Anthropic(base_url=url, **options).messages.create
        request = {"messages": messages, "max_tokens": batch.cap}
    elif batch.api == "responses":
        create = openai.OpenAI(base_url=f"{url}/v1", **options).responses.create
        request = {"input": PROMPT, "max_output_tokens": batch.cap}
    else:
        base = f"{url}/openai/v1" if batch.api == "groq" else f"{url}/v1"
        create = openai.OpenAI(base_url=base, **options).chat.completions.create
        request = {"messages": messages, "max_completion_tokens": batch.cap}

    def call(number: int, output: int) -> None:
        reply = create(
            **request,
            model=batch.models[number % len(batch.models)],
            stream=batch.stream,
            extra_headers={"x-output-tokens": str(output)},
        )
        if batch.stream:
            list(reply)

    return call
