"""Reads JSON whose shape nothing guarantees."""

import json
from typing import Any


def parse(text: bytes | str) -> Any:
    """None when the text is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def dig(value: Any, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


def amount(value: Any) -> float | None:
    return value if type(value) in (int, float) and 0 <= value < 2**53 else None
