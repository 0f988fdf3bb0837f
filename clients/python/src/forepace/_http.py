"""What the adapters for HTTP libraries share."""

from ._costs import Api, Estimate, Estimator
from ._governor import Governor
from ._lease import Lease


class Gate:
    """Makes the lease for a request."""

    def __init__(
        self,
        governor: Governor | None,
        provider: str | None,
        api: Api | None,
        max_wait: float | None,
    ) -> None:
        self._estimator = Estimator(provider, api)
        self._governor = governor or Governor()
        self._owns_governor = governor is None
        self._max_wait = max_wait

    def lease(self, url: str, body: bytes | str, traceparent: str | None) -> tuple[Lease, Estimate]:
        estimate = self._estimator.estimate(url, body)
        costs = estimate.pools(estimate.amounts)
        return self._governor.lease(
            costs, max_wait=self._max_wait, traceparent=traceparent
        ), estimate

    def close(self) -> None:
        if self._owns_governor:
            self._governor.close()
