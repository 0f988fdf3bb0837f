"""The transports and the adapter, under the real packages and against the real daemon."""

import asyncio
import sys

import anthropic
import httpx
import httpx2
import openai
import pytest
import requests

from api import INPUT_TOKENS, OUTPUT_TOKENS
from forepace import DeniedError, ForepaceError, Governor
from forepace.httpx2 import AsyncTransport, Transport
from forepace.requests import Adapter
from support import PATIENCE, Daemon, eventually, run

MESSAGE = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
TEXT = "Hello and more and more and more"
STREAM = {**MESSAGE, "stream": True, "stream_options": {"include_usage": True}}
OPENAI_SPENT = {"openai/m/requests": 1, "openai/m/tokens": INPUT_TOKENS + OUTPUT_TOKENS}
ANTHROPIC_SPENT = {
    "anthropic/m/requests": 1,
    "anthropic/m/input_tokens": INPUT_TOKENS,
    "anthropic/m/output_tokens": OUTPUT_TOKENS,
}


def governed(provider, governor=None):
    return httpx2.Client(transport=Transport(governor, provider=provider), timeout=PATIENCE)


def governed_async(provider):
    return httpx2.AsyncClient(transport=AsyncTransport(provider=provider), timeout=PATIENCE)


def session(provider):
    session = requests.Session()
    session.mount("http://", Adapter(provider=provider))
    return session


def test_openai(daemon, api):
    with openai.OpenAI(http_client=governed("openai")) as client:
        assert client.chat.completions.create(**MESSAGE).choices[0].message.content == TEXT
        assert len(list(client.chat.completions.create(**STREAM))) == 2
    assert daemon.spent() == [OPENAI_SPENT] * 2
    assert daemon.pool("openai/m/tokens").limit == 60_000


def test_anthropic(daemon, api):
    with anthropic.Anthropic(http_client=governed("anthropic")) as client:
        assert client.messages.create(**MESSAGE, max_tokens=100).content[0].text == TEXT
        with client.messages.stream(**MESSAGE, max_tokens=100) as stream:
            assert stream.get_final_text() == TEXT
    assert daemon.spent() == [ANTHROPIC_SPENT] * 2


def test_both_on_asyncio(daemon, api):
    async def main():
        async with openai.AsyncOpenAI(http_client=governed_async("openai")) as client:
            await client.chat.completions.create(**MESSAGE)
            assert len([_ async for _ in await client.chat.completions.create(**STREAM)]) == 2
        async with anthropic.AsyncAnthropic(http_client=governed_async("anthropic")) as client:
            await client.messages.create(**MESSAGE, max_tokens=100)
            async with client.messages.stream(**MESSAGE, max_tokens=100) as stream:
                assert await stream.get_final_text() == TEXT

    asyncio.run(main())
    assert daemon.spent(4) == [OPENAI_SPENT] * 2 + [ANTHROPIC_SPENT] * 2


def test_requests(daemon, api):
    url = f"{api.url}/v1/chat/completions"
    with session("openai") as http:
        assert http.post(url, json=MESSAGE).json()["choices"]
        assert b"data: [DONE]" in http.post(url, json=STREAM, stream=True).iter_lines()
        assert http.post(url, json=STREAM).text.endswith("[DONE]\n\n")
    assert daemon.spent(3) == [OPENAI_SPENT] * 3


def test_the_older_httpx(daemon, api, nowhere):
    url = f"{api.url}/v1/chat/completions"
    with httpx.Client(transport=Transport(provider="openai"), timeout=PATIENCE) as http:
        assert http.post(url, json=MESSAGE).json()["choices"]
        assert http.post(url, json=STREAM).text.endswith("[DONE]\n\n")
        with pytest.raises(httpx.ConnectError):
            http.get(nowhere)

    async def main():
        http = httpx.AsyncClient(transport=AsyncTransport(provider="openai"), timeout=PATIENCE)
        async with openai.AsyncOpenAI(http_client=http) as client:
            await client.chat.completions.create(**MESSAGE)
            assert len([_ async for _ in await client.chat.completions.create(**STREAM)]) == 2

    asyncio.run(main())
    assert daemon.spent() == [OPENAI_SPENT] * 4


def test_a_second_account_behind_a_gateway_counts_tokens(tmp_path, api):
    with Daemon(tmp_path, '[providers.openai-b]\nkind = "openai"\n') as daemon:
        http = governed("openai-b", Governor(endpoint=daemon.endpoint))
        openai.OpenAI(http_client=http).chat.completions.create(**MESSAGE)
        tokens = INPUT_TOKENS + OUTPUT_TOKENS
        assert daemon.spent(1) == [{"openai-b/m/requests": 1, "openai-b/m/tokens": tokens}]


def test_an_unknown_host_needs_a_provider(daemon, api):
    with pytest.raises(ForepaceError, match=r"127\.0\.0\.1.*`provider`"):
        governed(None).get(api.url)


@pytest.mark.parametrize("library", ["httpx2", "requests"])
def test_a_stream_holds_its_lease_until_it_is_closed(daemon, api, library):
    url = f"{api.url}/v1/chat/completions"
    if library == "httpx2":
        opened = governed("openai").stream("POST", url, json=STREAM)
    else:
        opened = session("openai").post(url, json=STREAM, stream=True)
    with opened:
        # The limit is learned from the headers, before anything has been read.
        eventually(lambda: daemon.pool("openai/m/tokens").limit == 60_000)
        assert daemon.spent() == []
    assert len(daemon.spent(1)) == 1


FORKS_AND_EXITS = """
import multiprocessing, os, httpx2, forepace.httpx2
http = httpx2.Client(transport=forepace.httpx2.Transport(provider="acme"))
def call():
    http.get(os.environ["ACME_URL"], headers={"connection": "close"})
call()
child = multiprocessing.get_context("fork").Process(target=call)
child.start()
child.join()
call()
"""


def test_reports_are_delivered_before_a_fork_or_an_exit(daemon, api):
    run(sys.executable, "-c", FORKS_AND_EXITS)
    assert daemon.spent() == [{"acme/requests": 1}] * 3


def test_the_sdks_own_retry_is_governed(daemon, api):
    api.surprises = 1
    openai.OpenAI(http_client=governed("openai")).chat.completions.create(**MESSAGE)
    assert len(daemon.spent(2)) == 2
    assert [error.status for error in daemon.events("provider_error")] == [429]


def test_a_denial_through_the_sdks(daemon, api):
    scraper = Governor(scope="scraping")
    with pytest.raises(DeniedError, match="scraping is not allowed"):
        openai.OpenAI(http_client=governed("openai", scraper)).chat.completions.create(**MESSAGE)
    client = anthropic.Anthropic(http_client=governed("anthropic", scraper), max_retries=0)
    with pytest.raises(anthropic.APIConnectionError) as caught:
        client.messages.create(**MESSAGE, max_tokens=100)
    assert isinstance(caught.value.__cause__, DeniedError)
    assert api.tally.total() == 0


def test_a_request_that_never_connects_is_refunded(daemon, nowhere):
    with pytest.raises(httpx2.ConnectError):
        governed("acme").get(nowhere)
    with pytest.raises(httpx2.ConnectError):
        asyncio.run(governed_async("acme").get(nowhere))
    with pytest.raises(requests.ConnectionError):
        session("acme").get(nowhere)
    eventually(lambda: len(daemon.events("lease_cancelled")) == 3)


def test_the_proxy_variables_apply_to_the_provider_but_not_the_daemon(
    daemon, api, nowhere, monkeypatch
):
    monkeypatch.setenv("http_proxy", api.url)
    monkeypatch.setenv("no_proxy", "")
    assert governed("github").get(f"{nowhere}/repos/acme/web").status_code == 200
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with pytest.raises(httpx2.ConnectError):
        governed("github").get(nowhere)
