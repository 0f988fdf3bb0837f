"""The errors. Each keeps its fields in `args`, so that it survives pickling between processes."""


class ForepaceError(Exception):
    """The call was not made."""


class DeniedError(ForepaceError):
    """Waiting will not help, or a rule forbids the call."""

    def __init__(self, reason: str, rule: str, fallbacks: list[str]) -> None:
        super().__init__(reason, rule, fallbacks)
        self.reason = reason
        self.rule = rule
        self.fallbacks = fallbacks

    def __str__(self) -> str:
        return f"forepace denied the call: {self.reason}"


class ThrottledError(ForepaceError):
    """Approval would not come within `max_wait`. Ask again in `wait` seconds."""

    def __init__(self, reason: str, wait: float, fallbacks: list[str]) -> None:
        super().__init__(reason, wait, fallbacks)
        self.reason = reason
        self.wait = wait
        self.fallbacks = fallbacks

    def __str__(self) -> str:
        return f"forepace throttled the call for {self.wait:.1f} s: {self.reason}"


class RejectedError(ForepaceError):
    """The daemon refused the request itself. `code` names the gRPC status."""

    def __init__(self, reason: str, code: str) -> None:
        super().__init__(reason, code)
        self.reason = reason
        self.code = code

    def __str__(self) -> str:
        return f"forepace rejected the request ({self.code}): {self.reason}"


class UnreachableError(ForepaceError):
    """The daemon did not answer."""

    def __init__(self, reason: str, endpoint: str) -> None:
        super().__init__(reason, endpoint)
        self.reason = reason
        self.endpoint = endpoint

    def __str__(self) -> str:
        return (
            f"cannot reach forepace at {self.endpoint}; start `forepace serve` or set "
            f"FOREPACE_ENDPOINT ({self.reason})"
        )
