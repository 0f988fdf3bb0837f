"""Client for forepace, a predictive rate-limit governor.

`Governor.lease` governs one call. `forepace.httpx2` and `forepace.requests` govern every request
of an HTTP client.
"""

from ._call import Api
from ._errors import DeniedError, ForepaceError, RejectedError, ThrottledError, UnreachableError
from ._governor import Governor
from ._lease import Lease
from ._settings import Urgency

__all__ = [
    "Api",
    "DeniedError",
    "ForepaceError",
    "Governor",
    "Lease",
    "RejectedError",
    "ThrottledError",
    "UnreachableError",
    "Urgency",
]
