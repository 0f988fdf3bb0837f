"""Delivers reports that no caller waits for."""

import threading

from . import _fork
from ._steps import Steps, resume


class Background(_fork.Forkable):
    """Each report has a thread until it is answered. Python waits for these when it exits."""

    def __init__(self) -> None:
        self._threads: set[threading.Thread] = set()
        _fork.watch(self)

    def run(self, steps: Steps[None]) -> None:
        # The first step is taken here, so that a report leaves before the caller's next ask.
        if (step := next(steps, None)) is None:
            return

        def finish() -> None:
            try:
                resume(steps, step)
            finally:
                self._threads.discard(threading.current_thread())

        thread = threading.Thread(target=finish, name="forepace report", daemon=False)
        self._threads.add(thread)
        try:
            thread.start()
        except RuntimeError:  # Python is exiting, or has no thread to spare.
            self._threads.discard(thread)
            resume(steps, step)

    def wait(self) -> None:
        for thread in self._threads.copy():
            if thread.is_alive() and thread is not threading.current_thread():
                thread.join()

    def before_fork(self) -> None:
        """gRPC can hang in a child that was forked in the middle of a call."""
        self.wait()

    def after_fork(self) -> None:
        self._threads = set()
