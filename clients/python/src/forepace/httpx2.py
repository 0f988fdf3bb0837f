"""Transports that govern every request of an `httpx2` client, and so of `openai` and `anthropic`.

client = OpenAI(http_client=httpx2.Client(transport=Transport()))

They also work in a client of `httpx`, which older releases of those packages use.
"""

import asyncio
import sys
import urllib.request
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, ExitStack
from functools import cache
from typing import Any, cast

import httpx2

from . import _fork
from ._call import Api, Call
from ._governor import Governor
from ._http import Gate
from ._lease import Lease
from ._reply import Reply

__all__ = ["AsyncTransport", "Transport"]

# As in the `openai` and `anthropic` packages.
_LIMITS = {"max_connections": 1000, "max_keepalive_connections": 100}
_NEVER_SENT = ("ConnectError", "ConnectTimeout", "PoolTimeout", "ProxyError", "UnsupportedProtocol")


class Transport(httpx2.BaseTransport):
    """Asks before each request, and reports its reply.

    `provider` is the provider's name in the daemon's config, and `api` the style of its API.
    Both are needed only where the host does not tell. `max_wait` bounds the wait for approval, in
    seconds. `transport` sends the requests; the default follows the proxy variables.
    """

    def __init__(
        self,
        governor: Governor | None = None,
        *,
        provider: str | None = None,
        api: Api | None = None,
        max_wait: float | None = None,
        transport: httpx2.BaseTransport | None = None,
    ) -> None:
        self._gate = Gate(governor, provider, api, max_wait)
        self._proxies = {} if transport else urllib.request.getproxies()
        self._routes: dict[str | None, httpx2.BaseTransport] = (
            {None: transport} if transport else {}
        )
        self._lock = _fork.Lock()

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        library, proxy = _library(request), _proxy(self._proxies, request.url)
        # Making one loads every trusted certificate, too slow for each thread of a batch to repeat.
        with self._lock:
            if proxy not in self._routes:
                limits = library.Limits(**_LIMITS)
                self._routes[proxy] = library.HTTPTransport(proxy=proxy, limits=limits)
        lease, call = _lease(self._gate, request)
        with ExitStack() as ending:
            ending.enter_context(lease)
            try:
                response = self._routes[proxy].handle_request(request)
            except _never_sent(library):
                lease.cancel()
                raise
            reply = Reply(lease, call, response.status_code, response.headers)
            ending.callback(reply.report)
            if not (reply.is_stream or reply.is_document):
                return response
            ending.callback(response.close)
            if reply.is_stream:
                events = _subclass(_Events, library.SyncByteStream)
                return _decoded(library, response, events(response, reply, ending.pop_all()))
            # Read here, since the SDKs retry a refusal without reading why it came.
            reply.read_document(response.read())
            return _decoded(library, response, library.ByteStream(response.content))

    def close(self) -> None:
        for route in self._routes.values():
            route.close()
        self._gate.close()


class AsyncTransport(httpx2.AsyncBaseTransport):
    """`Transport` for an `httpx2.AsyncClient` on asyncio."""

    def __init__(
        self,
        governor: Governor | None = None,
        *,
        provider: str | None = None,
        api: Api | None = None,
        max_wait: float | None = None,
        transport: httpx2.AsyncBaseTransport | None = None,
    ) -> None:
        self._gate = Gate(governor, provider, api, max_wait)
        self._proxies = {} if transport else urllib.request.getproxies()
        self._routes: dict[str | None, httpx2.AsyncBaseTransport] = (
            {None: transport} if transport else {}
        )

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        library, proxy = _library(request), _proxy(self._proxies, request.url)
        if proxy not in self._routes:
            limits = library.Limits(**_LIMITS)
            self._routes[proxy] = library.AsyncHTTPTransport(proxy=proxy, limits=limits)
        lease, call = _lease(self._gate, request)
        async with AsyncExitStack() as ending:
            await ending.enter_async_context(lease)
            try:
                response = await self._routes[proxy].handle_async_request(request)
            except _never_sent(library):
                lease.cancel()
                raise
            reply = Reply(lease, call, response.status_code, response.headers)
            ending.callback(reply.report)
            if not (reply.is_stream or reply.is_document):
                return response
            ending.push_async_callback(response.aclose)
            if reply.is_stream:
                events = _subclass(_AsyncEvents, library.AsyncByteStream)
                return _decoded(library, response, events(response, reply, ending.pop_all()))
            reply.read_document(await response.aread())
            return _decoded(library, response, library.ByteStream(response.content))

    async def aclose(self) -> None:
        for route in self._routes.values():
            await route.aclose()
        await asyncio.to_thread(self._gate.close)


class _Events:
    def __init__(self, response: httpx2.Response, reply: Reply, ending: ExitStack) -> None:
        self._response, self._reply, self._ending = response, reply, ending

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self._response.iter_bytes():
            self._reply.read_stream(chunk)
            yield chunk

    def close(self) -> None:
        self._ending.close()


class _AsyncEvents:
    def __init__(self, response: httpx2.Response, reply: Reply, ending: AsyncExitStack) -> None:
        self._response, self._reply, self._ending = response, reply, ending

    async def __aiter__(self) -> AsyncIterator[bytes]:
        async for chunk in self._response.aiter_bytes():
            self._reply.read_stream(chunk)
            yield chunk

    async def aclose(self) -> None:
        await self._ending.aclose()


def _library(request: httpx2.Request) -> Any:
    """`httpx2` or `httpx`. They have the same classes, and each accepts only its own."""
    return httpx2 if isinstance(request, httpx2.Request) else sys.modules["httpx"]


def _never_sent(library: Any) -> tuple[type[Exception], ...]:
    return tuple(getattr(library, name) for name in _NEVER_SENT)


@cache
def _subclass(events: type, byte_stream: type) -> type:
    return type(events.__name__, (events, byte_stream), {})


def _lease(gate: Gate, request: httpx2.Request) -> tuple[Lease, Call]:
    try:
        body = request.content
    except _library(request).RequestNotRead:
        # An upload can be read only once, but the text fields of a form can be read again.
        fields = getattr(request.stream, "fields", ())
        models = (field for field in fields if field.name == "model" and hasattr(field, "value"))
        body = b"".join(chunk for field in models for chunk in field.render())
    return gate.lease(request.method, str(request.url), body, request.headers.get("traceparent"))


def _proxy(proxies: dict[str, str], url: httpx2.URL) -> str | None:
    """A client that is given a transport ignores the proxy variables, so they are read here."""
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or urllib.request.proxy_bypass(url.netloc.decode()):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _decoded(library: Any, response: httpx2.Response, body: object) -> httpx2.Response:
    """The same reply, around a body that is no longer compressed."""
    headers = response.headers.copy()
    if headers.pop("content-encoding", None):
        headers.pop("content-length", None)
    decoded = library.Response(
        response.status_code, headers=headers, stream=body, extensions=response.extensions
    )
    return cast(httpx2.Response, decoded)
