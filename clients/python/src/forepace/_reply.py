"""Follows a reply's body, and reports its usage and its error."""

from collections.abc import Mapping
from typing import Any

from . import _privacy
from ._call import Call
from ._json import dig, items, parse
from ._lease import Lease
from ._usage import Usage

# Usage that comes in a larger body or event is not read, and the estimate stands.
_LARGEST_JSON_BYTES = 16 << 20


class Reply:
    """Made when the headers arrive. Those of a stream are reported at once."""

    def __init__(self, lease: Lease, call: Call, status: int, headers: Mapping[str, str]) -> None:
        self._lease = lease
        self._status = status
        self._headers = headers
        self._usage = Usage()
        self._error: Any = None
        self._unread = bytearray()
        media = headers.get("content-type", "").partition(";")[0].strip().lower()
        is_json = media.endswith(("/json", "+json"))
        self._has_events = media == "text/event-stream"
        # Unless it is asked for events, Gemini streams one JSON array.
        streamed = self._has_events or (is_json and call.description.stream)
        # At most one of these holds. Any other body is left alone, however large it is.
        self.is_stream = streamed and call.metered and status < 400
        self.is_document = is_json and not self.is_stream and (call.metered or status >= 400)
        if self.is_stream:
            lease._report_early(_privacy.report(status, headers))

    def read_document(self, body: bytes) -> None:
        if len(body) > _LARGEST_JSON_BYTES:
            return
        for item in items(parse(body)):
            # The events of OpenAI's Responses API wrap the whole response.
            value = item["response"] if isinstance(dig(item, "response"), dict) else item
            self._error = _error(value, self._status) or self._error
            self._usage.read(value)

    def read_stream(self, chunk: bytes) -> None:
        """Takes the body in any pieces. These APIs put each event's JSON on one line."""
        *ends, rest = chunk.replace(b"\r", b"\n").split(b"\n") if self._has_events else [chunk]
        for end in ends:
            line = bytes(self._unread) + end
            self._unread.clear()
            if line.startswith(b"data:"):
                self.read_document(line.removeprefix(b"data:"))
        if len(self._unread) <= _LARGEST_JSON_BYTES:
            self._unread += rest

    def report(self) -> None:
        self.read_document(bytes(self._unread).removeprefix(b"data:"))
        error = self._error
        code = dig(error, "details", "error_code") or dig(error, "code")
        report = _privacy.report(
            self._status,
            None if self.is_stream else self._headers,
            # Google's errors have a `status` such as RESOURCE_EXHAUSTED where others have a type.
            _text(dig(error, "type") or dig(error, "status")),
            _text(code or dig(error, "extensions", "code")),
            _text(dig(error, "message") or error),
        )
        report.error_details = _privacy.details(error)
        if usage := self._usage.of_stream() if self.is_stream else self._usage.of_document():
            report.usage.CopyFrom(usage)
        self._lease._note(report)


def _error(value: Any, status: int) -> Any:
    errors = dig(value, "errors")
    if isinstance(errors, list) and errors:
        limits = (error for error in errors if "LIMIT" in _text(dig(error, "type")))
        return next(limits, errors[0])
    if error := dig(value, "error"):
        return error
    return value if status >= 400 or dig(value, "type") == "error" else None


def _text(value: Any) -> str:
    return str(value) if type(value) in (str, int) else ""
