"""An adapter that governs every request of a `requests` session.

session.mount("https://api.github.com", Adapter())
"""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from requests import ConnectTimeout, PreparedRequest, Response
from requests.adapters import BaseAdapter, HTTPAdapter

from ._call import Api
from ._governor import Governor
from ._http import Gate
from ._reply import Reply

__all__ = ["Adapter"]


class Adapter(BaseAdapter):
    """Asks before each request, and reports its reply.

    The arguments are those of `forepace.httpx2.Transport`. `adapter` sends the requests, and any
    retries of its own are not governed.
    """

    def __init__(
        self,
        governor: Governor | None = None,
        *,
        provider: str | None = None,
        api: Api | None = None,
        max_wait: float | None = None,
        adapter: BaseAdapter | None = None,
    ) -> None:
        super().__init__()
        self._gate = Gate(governor, provider, api, max_wait)
        self._adapter = adapter or HTTPAdapter()

    def send(self, request: PreparedRequest, *args: Any, **kwargs: Any) -> Response:
        body = request.body if isinstance(request.body, bytes | str) else b""
        traceparent = request.headers.get("traceparent")
        lease, call = self._gate.lease(
            request.method or "",
            request.url or "",
            body,
            traceparent if isinstance(traceparent, str) else None,
        )
        with ExitStack() as ending:
            ending.enter_context(lease)
            try:
                response = self._adapter.send(request, *args, **kwargs)
            except ConnectTimeout:
                lease.cancel()
                raise
            # Digest authentication sends its second request through this.
            response.connection = self  # type: ignore[assignment]
            reply = Reply(lease, call, response.status_code, response.headers)
            ending.callback(reply.report)
            if reply.is_stream:
                response.raw = _Events(response.raw, reply, ending.pop_all())
            elif reply.is_document:
                reply.read_document(response.content)
            return response

    def close(self) -> None:
        self._adapter.close()
        self._gate.close()


class _Events:
    """Stands in for a urllib3 response, and ends the lease when that ends."""

    def __init__(self, raw: Any, reply: Reply, ending: ExitStack) -> None:
        self._raw, self._reply, self._ending = raw, reply, ending

    def stream(self, *args: Any, **kwargs: Any) -> Iterator[bytes]:
        with self._ending:
            for chunk in self._raw.stream(*args, **kwargs):
                self._reply.read_stream(chunk)
                yield chunk

    def close(self) -> None:
        with self._ending:
            self._raw.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)
