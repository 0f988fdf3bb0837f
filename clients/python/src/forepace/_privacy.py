"""What of a request and its reply may go to the daemon."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ._json import dig, items
from .v1.governor_pb2 import ReportRequest

_LIMIT_HEADER = re.compile(
    r"rate-?limit|limit-24hour|call-limit|retry-after|x-codex-|^(date|age|x-from-cache|x-cache)$"
)
_LABEL = re.compile(r"[\w.:/#-]{1,100}", re.ASCII)
_KEY = re.compile(r"\bBearer \S+|\b(sk-|gsk_|gh[a-z]_|github_pat_)\S+|[\w+=]{32,}", re.ASCII)
_QUOTED = re.compile(r"""(?<!\w)(["'`]).*?(\1(?!\w)|$)""", re.ASCII | re.DOTALL)
# The phrases by which the daemon tells one refusal from another.
_LIMIT_PHRASE = re.compile(
    r"(?:secondary |api )?rate limit|abuse detection|request too large|bad credentials"
    r"|can only afford \d+|^your credit balance is too low"
    r"|^you have reached your specified api usage limits",
    re.IGNORECASE,
)
_MESSAGE_CHARACTERS = 1000
# A segment of a path that holds a long run of letters and digits, as a webhook's secret does.
_KEY_SEGMENT = re.compile(
    r"(?<!/deployments)(?<!/models)/(?=[^/]*\d)"
    r"(?:(?=[^/]*[a-zA-Z\d]{20})|(?=[^/]*[A-Z])(?=[^/]*[\w-]{32}))[^/]+",
    re.ASCII,
)
_ROUTE_CHARACTERS = 512
_MODEL = re.compile(r"[ -~]{1,200}")
_WAIT_FIELDS = ("retryDelay", "retry_after", "retry_after_ms", "resets_at", "resets_in_seconds")
_QUOTA_FIELDS = ("quotaId", "quotaMetric", "quotaValue")
_DETAILS_CHARACTERS = 4096


def route(path: str) -> str:
    return _KEY_SEGMENT.sub("/-", path[:_ROUTE_CHARACTERS])


def model(name: Any) -> str:
    return name if isinstance(name, str) and _MODEL.fullmatch(name) else ""


def report(
    status: int,
    headers: Mapping[str, str] | None,
    error_type: str | None = None,
    error_code: str | None = None,
    error_message: str | None = None,
) -> ReportRequest:
    return ReportRequest(
        status=status,
        headers=_limit_headers(headers or {}),
        error_type=_label(error_type or ""),
        error_code=_label(error_code or ""),
        error_message=_message(error_message or "", status),
    )


def _limit_headers(headers: Mapping[str, str]) -> dict[str, str]:
    return {name.lower(): value for name, value in headers.items() if _is_limit_header(name)}


def _is_limit_header(name: str) -> bool:
    return bool(_LIMIT_HEADER.search(name.lower()))


def _label(text: str) -> str:
    """An error's type or code, if it looks like one."""
    return text if _LABEL.fullmatch(text) and not re.search(r"\bsk-|[a-zA-Z\d]{32}", text) else ""


def details(error: Any) -> str:
    """What an error, its `details` and its `metadata` say of limits, and never a prompt."""
    kept = []
    for part in [error, *items(dig(error, "details")), dig(error, "metadata")]:
        fields = _labels(part, _WAIT_FIELDS)
        if any(quotas := [_labels(each, _QUOTA_FIELDS) for each in items(dig(part, "violations"))]):
            fields["violations"] = quotas
        if isinstance(headers := dig(part, "headers"), dict):
            fields["headers"] = _labels(headers, tuple(filter(_is_limit_header, headers)))
        if fields:
            kept.append(fields)
    text = json.dumps(kept, separators=(",", ":")) if kept else ""
    return text if len(text) <= _DETAILS_CHARACTERS else ""


def _labels(value: Any, names: tuple[str, ...]) -> dict[str, Any]:
    fields = {name: dig(value, name) for name in names}
    return {
        name: field
        for name, field in fields.items()
        if type(field) in (str, int, float) and _LABEL.fullmatch(str(field))
    }


def _message(text: str, status: int) -> str:
    """Providers echo keys and prompts in errors, so only a 429 is passed on as a sentence."""
    if status == 429:
        text = _KEY.sub("...", _QUOTED.sub("...", text[: 10 * _MESSAGE_CHARACTERS]))
    else:
        text = "; ".join(_LIMIT_PHRASE.findall(text))
    # JSON can hold half a surrogate pair, which protobuf refuses.
    return text[:_MESSAGE_CHARACTERS].encode(errors="replace").decode()
