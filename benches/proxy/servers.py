"""The provider, and the three proxies in front of it. Each has one worker and logs no request."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FOREPACE = os.environ["FOREPACE_BIN"]
STARTUP_SECONDS = 300
# Far more than the benchmark can use, so that no call waits for quota.
LIMITS = {
    "x-ratelimit-limit-requests": 100_000_000,
    "x-ratelimit-remaining-requests": 99_999_999,
    "x-ratelimit-reset-requests": "1ms",
    "x-ratelimit-limit-tokens": 100_000_000_000,
    "x-ratelimit-remaining-tokens": 99_999_999_700,
    "x-ratelimit-reset-tokens": "1ms",
}
MESSAGE = {"role": "assistant", "content": "word " * 50}
REPLY = {
    "id": "chatcmpl-1",
    "object": "chat.completion",
    "created": 1,
    "model": "gpt-4o",
    "choices": [{"index": 0, "message": MESSAGE, "finish_reason": "stop"}],
    "usage": {"prompt_tokens": 250, "completion_tokens": 50, "total_tokens": 300},
}


class Server:
    def __init__(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port: int = free.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        self.pid = 0

    @contextmanager
    def running(self, directory: Path, *command: str | Path, **env: str) -> Iterator["Server"]:
        env |= {"PATH": f"{os.environ['PATH']}:/usr/sbin", "HOME": str(directory)}
        log = directory / f"{self.port}.log"
        with (
            log.open("w") as output,
            subprocess.Popen(
                command, env=env, cwd=directory, stdout=output, stderr=output
            ) as child,
        ):
            self.pid, deadline = child.pid, time.monotonic() + STARTUP_SECONDS
            try:
                while not self.is_listening():
                    assert child.poll() is None and time.monotonic() < deadline, log.read_text()
                    time.sleep(0.1)
                yield self
            finally:
                child.terminate()

    def is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    def processor_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def _nginx(directory: Path, location: str, upstream: str = "") -> Iterator[Server]:
    server = Server()
    config = directory / f"{server.port}.conf"
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    config.write_text(f"""
        daemon off; master_process off; user root; pid {config}.pid;
        events {{ worker_connections 4096; }}
        http {{
            {" ".join(f"{kind}_temp_path {directory};" for kind in kinds)}
            access_log off; keepalive_requests 100000000; default_type application/json;
            {upstream}
            server {{ listen {server.address}; location / {{ {location} }} }}
        }}
    """)
    with server.running(directory, "nginx", "-e", "stderr", "-c", config):
        yield server


@contextmanager
def provider(directory: Path) -> Iterator[Server]:
    headers = " ".join(f"add_header {name} {value};" for name, value in LIMITS.items())
    with _nginx(directory, f"{headers} return 200 '{json.dumps(REPLY)}';") as server:
        yield server


@contextmanager
def nginx(directory: Path, upstream: Server) -> Iterator[Server]:
    pool = (
        f"upstream api {{ server {upstream.address}; keepalive 64; keepalive_requests 100000000; }}"
    )
    location = 'proxy_pass http://api; proxy_http_version 1.1; proxy_set_header Connection "";'
    with _nginx(directory, location, pool) as server:
        yield server


@contextmanager
def litellm(directory: Path, upstream: Server) -> Iterator[Server]:
    parameters = {"model": "openai/gpt-4o", "api_base": f"{upstream.url}/v1", "api_key": "key"}
    config = {
        "model_list": [{"model_name": "gpt-4o", "litellm_params": parameters}],
        "general_settings": {"master_key": "sk-local"},
    }
    (directory / "litellm.yaml").write_text(json.dumps(config))
    server = Server()
    with server.running(
        directory,
        *f"litellm --config litellm.yaml --host 127.0.0.1 --port {server.port}".split(),
        LITELLM_LOCAL_MODEL_COST_MAP="True",
        LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS="True",
        LITELLM_LOG="ERROR",
        LITELLM_MODE="PRODUCTION",
        LITELLM_TELEMETRY="False",
    ):
        yield server


@contextmanager
def forepace(directory: Path, upstream: Server) -> Iterator[tuple[Server, Server]]:
    """The proxy, and its daemon with no config: every decision is flushed to the log."""
    proxy, daemon = Server(), Server()
    serve = f"serve --grpc {daemon.address} --http 127.0.0.1:0 --data-dir data-{daemon.port}"
    listen = f"proxy openai --upstream {upstream.url}/v1 --listen {proxy.address}"
    with (
        daemon.running(directory, FOREPACE, *serve.split()),
        proxy.running(directory, FOREPACE, *listen.split(), FOREPACE_ENDPOINT=daemon.url),
    ):
        yield proxy, daemon
