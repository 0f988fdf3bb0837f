"""Reads and checks what arguments and `FOREPACE_` variables say."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

from .v1 import types_pb2

Urgency = Literal["background", "normal", "high", "critical"]

_T = TypeVar("_T")

URGENCIES = {
    "background": types_pb2.URGENCY_BACKGROUND,
    "normal": types_pb2.URGENCY_NORMAL,
    "high": types_pb2.URGENCY_HIGH,
    "critical": types_pb2.URGENCY_CRITICAL,
}
SWITCHES = {
    **dict.fromkeys(("1", "true", "yes", "on"), True),
    **dict.fromkeys(("0", "false", "no", "off"), False),
}
_ADDRESS = re.compile(r"(?:(https?)://)?([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?/?", re.IGNORECASE)


def setting(given: str | None, name: str, default: str = "") -> str:
    """The argument, or else the variable. An empty variable counts as unset."""
    if given is not None:
        return given
    return os.environ.get(f"FOREPACE_{name}", "").strip() or default


def choose(name: str, word: str, choices: dict[str, _T]) -> _T:
    try:
        return choices[word.lower()]
    except KeyError:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {word!r}") from None


@dataclass(frozen=True)
class Endpoint:
    text: str
    target: str
    tls: bool

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        if socket := re.fullmatch(r"unix:(?://)?(.+)", text):
            return cls(text, f"unix:{os.path.abspath(socket[1])}", tls=False)
        address = _ADDRESS.fullmatch(text)
        if not address or int(address[3] or 0) > 65535:
            # The text is left out, since it may hold a password.
            raise ValueError("endpoint must be http://HOST:PORT, https://HOST:PORT or unix:PATH")
        tls = (address[1] or "").lower() == "https"
        return cls(text, f"dns:///{address[2]}:{address[3] or (443 if tls else 80)}", tls)


def credentials(token: str) -> tuple[tuple[str, str], ...]:
    if not re.fullmatch(r"[!-~]*", token):
        raise ValueError("token must be printable ASCII without spaces")
    return (("authorization", f"Bearer {token}"),) if token else ()


def certificates(path: str) -> bytes:
    """The PEM blocks of a file. They are ASCII, so dropping NULs is enough to read UTF-16."""
    text = Path(path).read_bytes().replace(b"\0", b"")
    blocks = re.findall(rb"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----", text)
    if not blocks:
        raise ValueError(f"{path} holds no PEM certificate")
    return b"\n".join(re.sub(rb"\s*[\r\n]\s*", b"\n", block) for block in blocks) + b"\n"
