import os

import pytest

from api import Api
from forepace import Governor
from support import Daemon, Spy, closed_port


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    """No test may reach the developer's own daemon or account."""
    for name in list(os.environ):
        if name.startswith(("FOREPACE_", "OPENAI_", "ANTHROPIC_", "GITHUB_")):
            monkeypatch.delenv(name)
    with closed_port() as holder:
        monkeypatch.setenv("FOREPACE_ENDPOINT", f"http://127.0.0.1:{holder.getsockname()[1]}")
        yield


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    with Daemon(tmp_path) as daemon:
        monkeypatch.setenv("FOREPACE_ENDPOINT", daemon.endpoint)
        yield daemon


@pytest.fixture
def spy(monkeypatch):
    spy = Spy()
    monkeypatch.setenv("FOREPACE_ENDPOINT", spy.endpoint)
    yield spy
    spy.server.stop(None)


@pytest.fixture
def governor(daemon):
    with Governor(retry_for=60) as governor:
        yield governor


@pytest.fixture
def api(monkeypatch):
    api = Api()
    for name in ("OPENAI", "ANTHROPIC"):
        monkeypatch.setenv(f"{name}_API_KEY", "sk-local")
    monkeypatch.setenv("OPENAI_BASE_URL", f"{api.url}/v1")
    monkeypatch.setenv("ANTHROPIC_BASE_URL", api.url)
    monkeypatch.setenv("GITHUB_API_URL", api.url)
    monkeypatch.setenv("ACME_URL", api.url)
    yield api
    api.shutdown()
    api.server_close()


@pytest.fixture
def nowhere():
    with closed_port() as holder:
        yield f"http://127.0.0.1:{holder.getsockname()[1]}"
