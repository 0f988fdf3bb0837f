"""Delivers reports that no caller waits for."""

from concurrent.futures import Future, ThreadPoolExecutor, wait

from . import _fork
from ._steps import Steps, resume

# More are busy only while the daemon is away, when each retries one report.
_MOST_THREADS = 256


class Background(_fork.Forkable):
    """Each report has a thread until it is answered. Python waits for these when it exits."""

    def __init__(self) -> None:
        self.after_fork()
        _fork.watch(self)

    def run(self, steps: Steps[None]) -> None:
        # The first step is taken here, so that a report leaves before the caller's next ask.
        if (step := next(steps, None)) is None:
            return
        try:
            report = self._threads.submit(resume, steps, step)
        except RuntimeError:  # Python is exiting, or has no thread to spare.
            return resume(steps, step)
        self._reports.add(report)
        report.add_done_callback(self._reports.discard)

    def wait(self) -> None:
        wait(self._reports.copy())

    def before_fork(self) -> None:
        """gRPC can hang in a child that was forked in the middle of a call."""
        self.wait()

    def after_fork(self) -> None:
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "forepace report")
        self._reports: set[Future[None]] = set()
