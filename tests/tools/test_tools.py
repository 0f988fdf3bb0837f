"""Real SDKs and tools under `forepace run`, unchanged and with their retries off."""

import json
import re
import sys
from pathlib import Path
from urllib.request import Request, urlopen

import pytest
from conftest import FOREPACE, eventually
from providers import GEMINI_REQUESTS, ISSUES

PROGRAMS = Path(__file__).parent / "programs"
LIMIT = GEMINI_REQUESTS
BATCH = LIMIT + 6
MODELS = {"openai_requests": LIMIT, "anthropic_requests": LIMIT, "anthropic_requests_left": 1}


def program(name):
    return ["node" if name.endswith(".js") else sys.executable, PROGRAMS / name]


@pytest.mark.parametrize(
    ("name", "providers"),
    [
        ("with_litellm.py", 3),
        ("with_langchain.py", 2),
        ("with_openai.py", 1),
        ("with_anthropic.py", 1),
        ("with_genai.py", 1),
        ("with_openai.js", 1),
    ],
)
def test_a_batch_larger_than_the_limit_has_no_failed_call(world, name, providers):
    world, calls = world(**MODELS), BATCH * providers
    done = world.govern(*program(name), str(BATCH))
    assert done.stdout.splitlines() == ["Hello and more and more and more"] * calls
    assert world.api.tally["served"] == calls
    assert re.search(rf"^forepace: {calls} calls, [1-9][\d,]+ tokens, waited", done.stderr, re.M)


def test_the_same_batch_fails_with_no_governor(world):
    done = world(**MODELS, at_once=BATCH).run(*program("with_openai.js"), str(BATCH))
    assert done.returncode != 0
    assert "Rate limit reached" in done.stderr


@pytest.mark.parametrize(
    ("command", "calls"),
    [
        (["gh", "api", "--paginate", "repos/acme/web/issues", "--jq", ".[].number"], ISSUES),
        (program("with_pygithub.py"), ISSUES + 1),
        (program("with_octokit.js"), ISSUES),
    ],
    ids=["gh", "PyGithub", "Octokit"],
)
def test_every_page_of_a_list_longer_than_the_limit_is_governed(world, command, calls):
    world = world(github_requests=ISSUES // 2, github_window_seconds=4)
    done = world.govern(*command)
    assert done.stdout.split() == [str(number + 1) for number in range(ISSUES)]
    assert f"forepace: {calls} calls, " in done.stderr
    assert world.api.tally == {"served": calls, "refused": 0}


def test_an_urgent_run_passes_a_background_runs_queue(world):
    world, queue = world(**MODELS), 20

    with world.start("run", "-u", "background", "--", *program("with_openai.py"), "1000"):
        eventually(lambda: world.api.tally["served"] >= LIMIT and world.waiters() >= queue)
        done = world.govern(*program("urgent.py"), world.api.url, flags="-u high -i web")
    # Counted in calls and not in seconds, which a loaded machine would stretch.
    assert int(done.stdout) <= queue // 4


def test_a_second_pass_spends_no_quota_and_tokens_share_no_reply(world):
    world = world(github_requests=5000, github_window_seconds=3600)
    with world.start(
        "proxy", "github", "--upstream", world.api.url, "--listen", "127.0.0.1:0"
    ) as proxy:
        base = proxy.stdout.readline().split()[-1]

        def read_all(token, count):
            """Gives how much of the quota has been used in all."""
            for number in range(count):
                url = f"{base}/repos/acme/{number}"
                with urlopen(Request(url, headers={"authorization": token})) as reply:
                    assert json.load(reply) == {"url": url, "reader": token}
            return int(reply.headers["x-ratelimit-used"])

        used = [read_all("ann", 200), read_all("ann", 200), read_all("bob", 10)]
    assert used == [200, 200, 210]


def test_runs_with_no_daemon_start_one_that_has_none_of_their_keys(world):
    world = world()
    del world.env["FOREPACE_ENDPOINT"]
    script = """
        ip link set lo up
        export XDG_STATE_HOME=~/state
        "$0" run -- true 2>~/first & "$0" run -- true 2>~/second && wait $!
        cat ~/first ~/second
        stop=$(sed -n 's/.*Stop it with: //p' ~/first ~/second)
        trap '$stop' EXIT
        "$0" status >/dev/null
        cat "/proc/${stop#kill }/environ"
    """
    # In a network of its own, the default endpoint can be nobody else's daemon.
    done = world.run("unshare", "--map-root-user", "--net", "sh", "-ec", script, FOREPACE)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("started a daemon at http://127.0.0.1:7411") == 1
    assert "FOREPACE_DATA_DIR" in done.stdout
    assert "OPENAI_API_KEY" not in done.stdout
