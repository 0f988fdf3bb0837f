"""What the adapters for HTTP libraries share."""

from typing import get_args

from ._call import Api, Call, describe
from ._governor import Governor
from ._lease import Lease
from .v1.governor_pb2 import AskRequest


class Gate:
    """Makes the lease for a request."""

    def __init__(
        self,
        governor: Governor | None,
        provider: str | None,
        api: Api | None,
        max_wait: float | None,
    ) -> None:
        if api is not None and api not in get_args(Api):
            raise ValueError(f"api must be one of {', '.join(get_args(Api))}, not {api!r}")
        self._provider = provider
        self._api = api
        self._governor = governor or Governor()
        self._owns_governor = governor is None
        self._max_wait = max_wait

    def lease(
        self, method: str, url: str, body: bytes | str, traceparent: str | None
    ) -> tuple[Lease, Call]:
        call = describe(method, url, body, self._provider, self._api)
        ask = AskRequest(call=call.description)
        return self._governor._lease(ask, self._max_wait, traceparent), call

    def close(self) -> None:
        if self._owns_governor:
            self._governor.close()
