"""The real daemon, and a stand-in that shows what a client sends."""

import hashlib
import json
import os
import re
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from google.protobuf.json_format import MessageToDict

from forepace.v1 import governor_pb2 as pb
from forepace.v1 import governor_pb2_grpc, types_pb2

ROOT = Path(__file__).parents[3]
TESTING = ROOT / "clients/testing"
BINARY = Path(os.environ.get("FOREPACE_BIN", ROOT / "target/debug/forepace")).resolve()
PATIENCE = 90


def eventually(check):
    deadline = time.monotonic() + PATIENCE
    while not (result := check()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def closed_port():
    """A socket that holds a port and refuses connections to it."""
    holder = socket.socket()
    # A server that names the port may still listen on it. One that asks for any port never gets it.
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


def token_config(name, token):
    digest = hashlib.sha256(token.encode()).hexdigest()
    return f'[access.tokens.{name}]\nsha256 = "{digest}"\nrole = "agent"\n'


class Daemon:
    def __init__(self, folder, config="", address=None):
        """`config` is added to the tests' own. With None the daemon has no config at all."""
        # Held throughout, so that nothing else can take the port during a restart.
        self._port = closed_port()
        self.folder, self.address = folder, address or f"127.0.0.1:{self._port.getsockname()[1]}"
        self._places = ["--data-dir", "data"]
        if config is not None:
            (folder / "forepace.toml").write_text((TESTING / "forepace.toml").read_text() + config)
            self._places += ["--config", "forepace.toml"]
        self.start()

    def start(self):
        command = [BINARY, "serve", *self._places, "--grpc", self.address, "--http", "127.0.0.1:0"]
        # No variable of the developer's may give it a config or a provider's token.
        env = {"HOME": str(self.folder), "RUST_LOG": "error"}
        self.process = subprocess.Popen(
            command, cwd=self.folder, env=env, stdout=subprocess.PIPE, text=True
        )
        self.address = re.search(r"grpc=(\S+)", self.process.stdout.readline())[1]
        self.endpoint = f"http://{self.address}"

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._port.close()

    def _channel(self):
        # Not shared with the client under test, nor its delay between attempts to connect.
        return grpc.insecure_channel(self.address, [("grpc.use_local_subchannel_pool", 1)])

    def pool(self, pool_id):
        with self._channel() as channel:
            stub = governor_pb2_grpc.GovernorStub(channel)
            return stub.ListPools(pb.ListPoolsRequest(pool_id=pool_id), timeout=PATIENCE).pools[0]

    def usage(self):
        with self._channel() as channel:
            stub = governor_pb2_grpc.GovernorStub(channel)
            return stub.ListUsage(pb.ListUsageRequest(), timeout=PATIENCE).usage

    def money(self):
        with self._channel() as channel:
            stub = governor_pb2_grpc.GovernorStub(channel)
            return stub.ListUsage(pb.ListUsageRequest(), timeout=PATIENCE).spend.total

    def events(self, *kinds):
        request = pb.WatchEventsRequest(after_sequence=0, types=kinds, stop_at_end=True)
        with self._channel() as channel:
            events = governor_pb2_grpc.GovernorStub(channel).WatchEvents(request, timeout=PATIENCE)
            return [getattr(event, event.WhichOneof("kind")) for event in events]

    def spent(self, leases=0):
        """What each lease was settled at, once at least so many are."""

        def settled():
            return [usage for usage in self.events("usage_observed") if usage.lease_id]

        eventually(lambda: len(settled()) >= leases)
        return [{cost.pool_id: cost.amount for cost in usage.costs} for usage in settled()]


class Spy(governor_pb2_grpc.GovernorServicer):
    """Records calls. An ask gets the next of `script`, an answer or a status, or else approval."""

    def __init__(self):
        self.asks, self.reports, self.metadata, self.script = [], [], [], []
        # While this is clear, reports get no answer.
        self.answering = threading.Event()
        self.answering.set()
        self.server = grpc.server(ThreadPoolExecutor(8))
        governor_pb2_grpc.add_GovernorServicer_to_server(self, self.server)
        self.endpoint = f"http://127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"
        self.server.start()

    def Ask(self, request, context):
        self.asks.append(request)
        self.metadata.append(dict(context.invocation_metadata()))
        approval = pb.AskResponse(
            verdict=types_pb2.VERDICT_APPROVE, lease_id="lease", lease_ttl={"seconds": 600}
        )
        answer = self.script.pop(0) if self.script else approval
        if isinstance(answer, grpc.StatusCode):
            context.abort(answer, "scripted")
        return answer

    def Report(self, request, context):
        self.answering.wait(PATIENCE)
        self.reports.append(MessageToDict(request, preserving_proto_field_name=True))
        return pb.ReportResponse(applied=True)


def cases(kind):
    return json.loads((TESTING / "cases.json").read_text())[kind]


def examples(language):
    page = (ROOT / "docs/clients.md").read_text()
    found = re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert found
    return found
