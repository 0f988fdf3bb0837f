"""Each recipe in docs/guide.md, as it is printed. A test is named after its recipe's heading."""

import json
import re
import time
from collections import Counter
from datetime import datetime

from api import INPUT_TOKENS
from conftest import eventually
from guide import RECIPES
from providers import ISSUES, Repositories

LIMIT = 60
REPLY = "Hello and more and more and more"


def prompts(folder, count):
    (folder / "prompts.txt").write_text("Hi\n" * count)


def test_every_recipe_has_a_test():
    assert {f"test_{title.lower()}".replace(" ", "_").replace("'", "") for title in RECIPES} <= {
        *globals()
    }


def test_run_a_big_batch(world, tmp_path):
    [command] = RECIPES["Run a big batch"].save(tmp_path)
    prompts(tmp_path, LIMIT + 6)
    world = world(openai_requests=LIMIT)
    world.shell(command)
    assert (tmp_path / "replies.txt").read_text().splitlines() == [REPLY] * (LIMIT + 6)
    assert world.api.tally["served"] == LIMIT + 6


def test_keep_a_chat_responsive_beside_it(world, tmp_path):
    [batch] = RECIPES["Run a big batch"].save(tmp_path)
    [chat] = RECIPES["Keep a chat responsive beside it"].save(tmp_path)
    prompts(tmp_path, 1000)
    world = world(openai_requests=LIMIT)
    with world.start_shell(batch):
        eventually(lambda: world.api.tally["served"] >= LIMIT * 0.9 and world.waiters() >= 20)
        done = world.shell(chat, input="Hi\nHi\nHi\n")
    assert done.stdout.splitlines() == [REPLY] * 3
    assert not world.events("--type", "intent_queued", "--identity", "chat")


def test_cap_an_agents_spend(world, tmp_path):
    agent, usage = RECIPES["Cap an agent's spend"].save(tmp_path)
    (tmp_path / "tasks.txt").write_text("Hi\n" * 100)
    world = world(openai_tokens=10**7, output_tokens=8000)
    done = world.shell(agent, check=False)
    assert re.search(r"429.*forepace.*budget", done.stderr), done.stderr
    bill = world.api.tally["served"] * (INPUT_TOKENS * 2.5 + 8000 * 10) / 1e6
    assert 4.9 < bill <= 5
    assert re.search(rf"researcher .*{bill:.2f}", world.shell(usage).stdout)


def test_share_a_github_token_in_ci(world, tmp_path):
    make_tokens, job = RECIPES["Share a GitHub token in CI"].save(tmp_path)
    limit = ISSUES // 2
    world = world(github_requests=limit, github_window_seconds=4)
    triage, release = re.findall(r"fp_\S+", world.shell(make_tokens).stderr)

    def may_ask(token, urgency):
        ask = f"FOREPACE_TOKEN={token} forepace ask --dry-run -u {urgency} github/core=0"
        return world.shell(ask, check=False).returncode == 0

    eventually(lambda: not may_ask(triage, "high"))
    assert may_ask(release, "high")
    world.env["FOREPACE_TOKEN"] = triage
    done = world.shell(job)
    assert done.stdout.split() == [str(number + 1) for number in range(ISSUES)]
    assert "ungoverned" not in done.stderr
    assert world.api.tally == {"served": ISSUES + 1, "refused": 0}
    [github] = [each for each in world.api.providers if isinstance(each, Repositories)]
    assert github.most_used <= limit * 0.8


def test_fall_back_to_a_cheaper_model(world, tmp_path):
    """Run it with `-s` for the figures in the guide."""
    [command] = RECIPES["Fall back to a cheaper model"].save(tmp_path)
    calls = LIMIT + 20
    prompts(tmp_path, calls)

    def run(command):
        fresh = world(openai_requests=LIMIT)
        done = fresh.shell(command)
        models = Counter(line.split()[0] for line in done.stdout.splitlines())
        times = [json.loads(line)["time"] for line in fresh.events("--type", "intent_decided")]
        took = datetime.fromisoformat(times[-1]) - datetime.fromisoformat(times[0])
        print(command, models, f"in {took.total_seconds():.1f} s", fresh.api.tally)
        return models

    models = run(command)
    assert models.total() == calls
    assert models["gpt-4o"] >= LIMIT * 0.8
    assert models["gpt-4o-mini"] > 0
    assert run(command.replace("--label can-fall-back=yes", "")) == {"gpt-4o": calls}


def test_watch_a_claude_plan(world, tmp_path):
    recipe = RECIPES["Watch a Claude plan"]
    [job], [settings] = recipe.save(tmp_path), recipe.blocks("json")
    status_line = json.loads(settings)["statusLine"]["command"]
    (tmp_path / "claude").write_text("#!/bin/sh\necho started\n")
    (tmp_path / "claude").chmod(0o755)

    def plan_at(percent):
        """Halfway through a window."""
        fresh = world()
        gauge = {"used_percentage": percent, "resets_at": int(time.time()) + 9000}
        session = json.dumps({"session_id": "a", "rate_limits": {"five_hour": gauge}})
        eventually(lambda: "→" in fresh.shell(status_line, input=session).stdout)
        return fresh

    assert plan_at(5).shell(job).stdout == "started\n"
    with plan_at(80).start_shell(job) as waiting:
        assert "claude/five_hour" in waiting.stdout.readline()
        assert waiting.poll() is None


def test_find_out_why_a_job_was_slow(world, tmp_path):
    job, why = RECIPES["Find out why a job was slow"].save(tmp_path)
    prompts(tmp_path, 8)
    world = world(anthropic_requests=30, anthropic_requests_left=0.1, at_once=2)
    assert world.shell(job).stdout.splitlines() == [REPLY] * 8
    answer = world.shell(why).stdout
    print(answer)
    assert "nightly made 8 calls" in answer
    assert "for the limit of anthropic/claude-sonnet-4-5/requests" in answer


def test_stop_a_runaway(world, tmp_path):
    agent, _ = RECIPES["Cap an agent's spend"].save(tmp_path)
    status, pause, resume = RECIPES["Stop a runaway"].save(tmp_path)
    (tmp_path / "tasks.txt").write_text("Hi\n" * 10_000)
    world = world(openai_tokens=10**7, seconds=0.2)
    with world.start_shell(f"{agent.strip()} > /dev/null"):
        eventually(lambda: world.api.tally["served"] and "researcher" in world.shell(status).stdout)
        world.shell(pause)
        eventually(lambda: "an operator's pause" in world.shell("forepace queue").stdout)
        served = world.api.tally["served"]
        world.shell("forepace ask --identity other openai/gpt-4o/requests")
        time.sleep(1)
        assert world.api.tally["served"] == served
        world.shell(resume)
        eventually(lambda: world.api.tally["served"] > served)
