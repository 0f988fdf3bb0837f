import os
import subprocess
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
}


@dataclass
class World:
    """A daemon with no config, a provider, and the environment of a user who has both."""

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

    @contextmanager
    def start(self, *arguments: str | Path) -> Iterator[subprocess.Popen[str]]:
        command = [FOREPACE, *arguments]
        with subprocess.Popen(command, env=self.env, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.terminate()


@pytest.fixture
def world(tmp_path: Path) -> Iterator[Callable[..., World]]:
    """Makes a world whose provider has these settings."""

    def make(**settings: object) -> World:
        api = stack.enter_context(Api(Settings(**settings), providers=[Gemini, Repositories]))
        keys = ["OPENAI_API_KEY", "ANTHROPIC_API_KEY", "GEMINI_API_KEY", "GITHUB_TOKEN"]
        urls = ["ANTHROPIC_BASE_URL", "GOOGLE_GEMINI_BASE_URL", "GITHUB_API_URL"]
        made = World(api, {"PATH": os.environ["PATH"], "HOME": str(tmp_path), **OFFLINE})
        serve = made.start("serve", "--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0")
        ready = stack.enter_context(serve).stdout.readline()
        made.env |= dict.fromkeys(keys, "key") | dict.fromkeys(urls, api.url)
        made.env["OPENAI_BASE_URL"] = f"{api.url}/v1"
        made.env["FOREPACE_ENDPOINT"] = "http://" + ready.split("grpc=")[1].split()[0]
        return made

    with ExitStack() as stack:
        yield make
