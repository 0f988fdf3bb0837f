import subprocess
import sys
from pathlib import Path

import pytest

from support import PATIENCE

PROCESSES = 3
# For each process. Together they want more than the local API has left.
CALLS = {"openai": 25, "anthropic": 17}


def completed(package, *mode):
    agent = Path(__file__).with_name("agent.py")
    command = [sys.executable, agent, package, str(CALLS[package]), *mode]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    agents = [subprocess.Popen(command, **pipes) for _ in range(PROCESSES)]
    try:
        assert [agent.stdout.readline() for agent in agents] == ["ready\n"] * PROCESSES
        for agent in agents:
            agent.stdin.close()
        assert [agent.wait(2 * PATIENCE) for agent in agents] == [0] * PROCESSES
        return sum(int(agent.stdout.read()) for agent in agents)
    finally:
        for agent in agents:
            agent.kill()


@pytest.mark.parametrize("package", CALLS)
def test_governed_processes_complete_every_call_and_get_no_429(daemon, api, package):
    calls = PROCESSES * CALLS[package]
    assert completed(package, "governed") == calls
    assert api.tally == {"served": calls, "refused": 0}


@pytest.mark.parametrize("package", CALLS)
def test_the_same_load_ungoverned_gets_many(api, package):
    api.settings.at_once = PROCESSES * CALLS[package]
    done = completed(package)
    print(f"{package}: {done} of {PROCESSES * CALLS[package]} completed, {dict(api.tally)}")
    assert api.tally["refused"] >= 10
