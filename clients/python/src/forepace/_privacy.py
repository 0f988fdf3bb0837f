"""What of a provider's reply may go to the daemon."""

import re
from collections.abc import Mapping

_LIMIT_HEADER = re.compile(
    r"rate-?limit|limit-24hour|call-limit|retry-after|x-codex-|^(date|age|x-from-cache|x-cache)$"
)
_LABEL = re.compile(r"[\w.:/#-]{1,100}", re.ASCII)
_KEY = re.compile(r"\bBearer \S+|\b(sk-|gsk_|gh[a-z]_|github_pat_)\S+|[\w+=]{32,}", re.ASCII)
_QUOTED = re.compile(r"""(?<!\w)(["'`]).*?(\1(?!\w)|$)""", re.ASCII | re.DOTALL)
# The phrases by which the daemon tells one refusal from another.
_LIMIT_PHRASE = re.compile(
    r"(?:secondary |api )?rate limit|abuse detection|request too large|spend limit"
    r"|specified api usage limits|credit balance is too low",
    re.IGNORECASE,
)
_MESSAGE_CHARACTERS = 300


def limit_headers(headers: Mapping[str, str]) -> dict[str, str]:
    return {
        name.lower(): value for name, value in headers.items() if _LIMIT_HEADER.search(name.lower())
    }


def label(text: str) -> str:
    """An error's type or code, if it looks like one."""
    return text if _LABEL.fullmatch(text) and not re.search(r"\bsk-|[a-zA-Z\d]{32}", text) else ""


def message(text: str, status: int) -> str:
    """Providers echo keys and prompts in errors, so only a 429 is passed on as a sentence."""
    if status == 429:
        text = _KEY.sub("...", _QUOTED.sub("...", text[: 10 * _MESSAGE_CHARACTERS]))
    else:
        text = "; ".join(_LIMIT_PHRASE.findall(text))
    # JSON can hold half a surrogate pair, which protobuf refuses.
    return text[:_MESSAGE_CHARACTERS].encode(errors="replace").decode()
