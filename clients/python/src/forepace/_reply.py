"""Picks the real usage and the error out of a reply's body."""

from collections.abc import Mapping
from typing import Any

from ._costs import Estimate
from ._json import amount, dig, parse
from ._lease import Lease

# Usage that comes in a larger body or event is not read, and the estimate stands.
_LARGEST_JSON_BYTES = 16 << 20


class Reply:
    def __init__(self, estimate: Estimate, status: int, headers: Mapping[str, str]) -> None:
        self._estimate = estimate
        self._status = status
        self._headers = headers
        self._usage: dict[str, float] = {}
        self._error: Any = None
        self._line = bytearray()
        media = headers.get("content-type", "").partition(";")[0].strip().lower()
        metered = estimate.metered
        # At most one of these holds. Any other body is left alone, however large it is.
        self.is_document = media.endswith(("/json", "+json")) and (metered or status >= 400)
        self.is_stream = media == "text/event-stream" and metered and status < 400

    def read_document(self, body: bytes) -> None:
        if len(body) <= _LARGEST_JSON_BYTES:
            self._read(parse(body))

    def read_stream(self, chunk: bytes) -> None:
        """Takes server-sent events in any pieces. These APIs put each event's JSON on one line."""
        *ends, rest = chunk.replace(b"\r", b"\n").split(b"\n")
        for end in ends:
            line = bytes(self._line) + end
            self._line.clear()
            if line.startswith(b"data:") and (b'"usage"' in line or b'"error"' in line):
                self.read_document(line.removeprefix(b"data:"))
        if len(self._line) <= _LARGEST_JSON_BYTES:
            self._line += rest

    def report(self, lease: Lease) -> None:
        error = self._error
        lease.report(
            self._estimate.pools(self._amounts()),
            status=self._status,
            headers=self._headers,
            error_type=_text(dig(error, "type")),
            error_code=_text(
                dig(error, "details", "error_code")
                or dig(error, "code")
                or dig(error, "extensions", "code")
            ),
            error_message=_text(dig(error, "message") or error),
        )

    def _read(self, value: Any) -> None:
        # The events of OpenAI's Responses API wrap the whole response.
        value = dig(value, "response") or value
        self._error = _error(value, self._status) or self._error
        # Anthropic's first event counts the output so far, which is not the total.
        opening = _numbers(dig(value, "message", "usage"))
        opening.pop("output_tokens", None)
        self._usage |= opening | _numbers(dig(value, "usage") or dig(value, "x_groq", "usage"))
        self._usage |= _numbers(dig(value, "data", "rateLimit"))

    def _amounts(self) -> dict[str, float]:
        usage = self._usage
        names = {"total_tokens": "tokens", "output_tokens": "output_tokens", "cost": "graphql"}
        amounts = {pool: usage[field] for field, pool in names.items() if field in usage}
        if "input_tokens" in usage:
            written = usage.get("cache_creation_input_tokens", 0)
            amounts["input_tokens"] = usage["input_tokens"] + written
        return amounts


def _error(value: Any, status: int) -> Any:
    errors = dig(value, "errors")
    if isinstance(errors, list) and errors:
        limits = (error for error in errors if "LIMIT" in _text(dig(error, "type")))
        return next(limits, errors[0])
    if error := dig(value, "error"):
        return error
    return value if status >= 400 or dig(value, "type") == "error" else None


def _numbers(value: Any) -> dict[str, float]:
    fields = value.items() if isinstance(value, dict) else ()
    return {name: number for name, number in fields if amount(number) is not None}


def _text(value: Any) -> str:
    return str(value) if type(value) in (str, int) else ""
