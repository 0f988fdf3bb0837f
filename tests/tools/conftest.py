import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from api import Api, Settings
from providers import Gemini, Repositories

FOREPACE = os.environ["FOREPACE_BIN"]
PATIENCE = 600
# Keeps the tools from calling anything but the provider.
OFFLINE = {
    "GH_NO_UPDATE_NOTIFIER": "1",
    "LANGSMITH_TRACING": "false",
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
    "LITELLM_MODE": "PRODUCTION",
    "HF_HUB_OFFLINE": "1",
    "OPENAI_AGENTS_DISABLE_TRACING": "1",
}


def eventually(check: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not check():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)


@dataclass
class World:
    """A daemon, a provider, and the environment of a user who has both."""

    api: Api
    env: dict[str, str]

    def run(self, *command: str | Path) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            command, env=self.env, capture_output=True, text=True, timeout=PATIENCE, check=False
        )

    def govern(self, *command: str | Path, flags: str = "") -> subprocess.CompletedProcess[str]:
        done = self.run(FOREPACE, "run", *flags.split(), "--", *command)
        assert done.returncode == 0, done.stderr
        return done

    def shell(
        self, script: str, input: str = "", check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        done = subprocess.run(
            ["bash", "-ec", script],
            cwd=self.env["HOME"],
            env=self.env,
            input=input,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            check=False,
        )
        assert done.returncode == 0 or not check, done.stdout + done.stderr
        return done

    @contextmanager
    def start_shell(self, script: str) -> Iterator[subprocess.Popen[str]]:
        """Both of its outputs are in `stdout`."""
        with subprocess.Popen(
            ["bash", "-ec", script],
            cwd=self.env["HOME"],
            env=self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                yield process
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)

    def waiters(self) -> int:
        pools = json.loads(self.shell("forepace status --json").stdout).get("pools", [])
        return max((pool.get("waiters", 0) for pool in pools), default=0)

    def events(self, *filters: str) -> list[str]:
        return self.shell(" ".join(["forepace events --json", *filters])).stdout.splitlines()

    @contextmanager
    def start(self, *arguments: str | Path) -> Iterator[subprocess.Popen[str]]:
        command = [FOREPACE, *arguments]
        with subprocess.Popen(command, env=self.env, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.terminate()

    @contextmanager
    def serve(self, *flags: str | Path) -> Iterator[subprocess.Popen[str]]:
        """Starts a daemon, which later commands then use."""
        ports = ["--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"]
        with self.start("serve", *ports, *flags) as daemon:
            address = daemon.stdout.readline().split("grpc=")[1].split()[0]
            self.env["FOREPACE_ENDPOINT"] = f"http://{address}"
            yield daemon


@pytest.fixture
def world(tmp_path: Path) -> Iterator[Callable[..., World]]:
    """Makes a world whose provider has these settings. Its config, if any, is in `tmp_path`."""
    (tmp_path / "forepace").symlink_to(FOREPACE)
    (tmp_path / "node_modules").symlink_to(Path(__file__).parent / "node_modules")
    path, config = f"{tmp_path}:{os.environ['PATH']}", tmp_path / "forepace.toml"

    def make(**settings: object) -> World:
        api = stack.enter_context(Api(Settings(**settings), providers=[Gemini, Repositories]))
        keys = ["OPENAI_API_KEY", "ANTHROPIC_API_KEY", "GEMINI_API_KEY", "GITHUB_TOKEN"]
        urls = ["ANTHROPIC_BASE_URL", "GOOGLE_GEMINI_BASE_URL", "GITHUB_API_URL"]
        made = World(api, {"PATH": path, "HOME": str(tmp_path), **OFFLINE})
        flags = ["--data-dir", tempfile.mkdtemp(dir=tmp_path)]
        flags += ["--config", config] if config.exists() else []
        stack.enter_context(made.serve(*flags))
        made.env |= dict.fromkeys(keys, "key") | dict.fromkeys(urls, api.url)
        made.env["OPENAI_BASE_URL"] = f"{api.url}/v1"
        return made

    with ExitStack() as stack:
        yield make
