import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from forepace import Governor, RejectedError, UnreachableError
from forepace._connection import Connection
from forepace.v1.governor_pb2 import AskResponse
from forepace.v1.types_pb2 import VERDICT_THROTTLE
from support import PATIENCE, TESTING, Daemon, eventually, run, token_config

ONE = {"acme/requests": 1}
SLOT = {"acme/slots": 1}


def lease_id(governor, costs=ONE):
    with governor.lease(costs) as lease:
        return lease.id


def test_an_unreachable_daemon_is_a_clear_error(nowhere):
    with pytest.raises(UnreachableError, match=f"{nowhere}; start `forepace serve`"):
        lease_id(Governor(endpoint=nowhere, retry_for=0.2))


def test_failing_open_warns_once_and_is_governed_again_later(daemon, monkeypatch, caplog):
    monkeypatch.setenv("FOREPACE_FAIL_OPEN", "True")
    governor = Governor(retry_for=0.2)
    daemon.kill()
    assert [lease_id(governor) for _ in range(3)] == [None] * 3
    assert caplog.text.count("ungoverned") == 1
    daemon.start()
    assert eventually(lambda: lease_id(governor))


def test_a_lease_and_a_waiter_outlive_a_restart(daemon, governor):
    with ThreadPoolExecutor() as threads:
        with governor.lease({**SLOT, "acme/tokens": 900}) as lease:
            waiter = threads.submit(lease_id, governor, SLOT)
            eventually(lambda: daemon.pool("acme/slots").waiters)
            daemon.kill()
            restart = threads.submit(daemon.start)
            lease.report({"acme/tokens": 40})
        restart.result()
        assert waiter.result()
    assert daemon.pool("acme/tokens").remaining == 100_000 - 40


def test_a_waiter_gives_up_on_a_frozen_daemon(daemon, governor):
    with ThreadPoolExecutor() as threads, governor.lease(SLOT):
        waiter = threads.submit(lease_id, Governor(retry_for=1), SLOT)
        eventually(lambda: daemon.pool("acme/slots").waiters)
        daemon.process.send_signal(signal.SIGSTOP)
        try:
            assert isinstance(waiter.exception(PATIENCE), UnreachableError)
        finally:
            daemon.process.send_signal(signal.SIGCONT)


def test_a_frozen_daemon_is_not_waited_for_a_second_time(daemon, monkeypatch):
    attempts, call = [], Connection.call

    def counted(self, method, *rest):
        attempts.append(method)
        return call(self, method, *rest)

    monkeypatch.setattr(Connection, "call", counted)
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(UnreachableError):
            lease_id(Governor(retry_for=2))
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    assert attempts == ["Ask"]


def test_ctrl_c_takes_a_waiter_out_of_the_queue(daemon, governor):
    program = f"""
import forepace, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    forepace.Governor().lease({SLOT}).__enter__()
except KeyboardInterrupt:
    sys.stdin.read()
"""
    with (
        governor.lease(SLOT),
        subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE) as waiter,
    ):
        try:
            eventually(lambda: daemon.pool("acme/slots").waiters)
            waiter.send_signal(signal.SIGINT)
            eventually(lambda: not daemon.pool("acme/slots").waiters)
            assert waiter.poll() is None
        finally:
            waiter.kill()


def test_retries_keep_the_request_id(spy):
    throttle = AskResponse(verdict=VERDICT_THROTTLE, wait={"nanos": 1})
    spy.script = [grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.RESOURCE_EXHAUSTED, throttle]
    governor = Governor(retry_for=60)
    lease_id(governor)
    lease_id(governor)
    *retried, other = [ask.request_id for ask in spy.asks]
    assert retried == [retried[0]] * 4
    assert other != retried[0]
    assert spy.asks[0].max_wait.seconds == 3600


def test_unix_socket(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Daemon(tmp_path, address="unix:g.sock"):
        assert lease_id(Governor(endpoint="unix:g.sock"))
        assert lease_id(Governor(endpoint=f"unix://{tmp_path}/g.sock"))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_tls_and_token(tmp_path, monkeypatch, encoding):
    run(TESTING / "certificate", cwd=tmp_path)
    saved = tmp_path / "saved.pem"
    saved.write_text((tmp_path / "cert.pem").read_text(), encoding, newline="\r\n")
    tls = '[access.tls]\ncert_file = "cert.pem"\nkey_file = "key.pem"\n'
    with Daemon(tmp_path, tls + token_config("ci", "open-sesame")) as daemon:
        monkeypatch.setenv("FOREPACE_ENDPOINT", f"https://{daemon.address}")
        monkeypatch.setenv("FOREPACE_TOKEN", "open-sesame\n")
        with pytest.raises(UnreachableError):
            lease_id(Governor(retry_for=0))
        monkeypatch.setenv("FOREPACE_CA_FILE", str(saved))
        assert lease_id(Governor())
        with pytest.raises(RejectedError, match="UNAUTHENTICATED"):
            lease_id(Governor(token="wrong", fail_open=True))


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("ENDPOINT", "http://me:secret@localhost", "endpoint must be"),
        ("ENDPOINT", "localhost:99999", "endpoint must be"),
        ("TOKEN", "my secret", "token must be"),
        ("URGENCY", "urgent", "background, normal, high, critical"),
        ("FAIL_OPEN", "maybe", "FOREPACE_FAIL_OPEN must be"),
    ],
)
def test_a_bad_variable_is_named_and_no_secret_is_shown(monkeypatch, name, value, complaint):
    monkeypatch.setenv(f"FOREPACE_{name}", value)
    with pytest.raises(ValueError, match=complaint) as caught:
        Governor()
    assert "secret" not in str(caught.value)


FORKS = """
import multiprocessing, forepace
governor = forepace.Governor()
def call(_):
    with governor.lease({"acme/requests": 1}):
        pass
call(None)
with multiprocessing.get_context("fork").Pool(2) as workers:
    workers.map(call, range(6))
call(None)
"""


def test_forked_workers_can_use_their_parents_governor(daemon):
    run(sys.executable, "-c", FORKS)
    assert daemon.spent() == [ONE] * 8


FORKS_WHILE_LOCKED = """
import os, signal, threading, forepace
governor = forepace.Governor()
held, forked = threading.Event(), threading.Event()
def hold():
    with governor._timers._changed, governor._connection._lock:
        held.set()
        forked.wait()
threading.Thread(target=hold).start()
held.wait()
if os.fork() == 0:
    signal.alarm(90)
    with governor.lease({"acme/requests": 1}):
        pass
    os._exit(0)
forked.set()
assert os.wait()[1] == 0
"""


def test_a_fork_while_another_thread_is_in_the_governor_does_not_hang_the_child(daemon):
    run(sys.executable, "-c", FORKS_WHILE_LOCKED)
    assert daemon.spent() == [ONE]
