"""Runs the real daemon as the files in deploy/ would, under a real Prometheus."""

import json
import os
import plistlib
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
FOREPACE = os.environ["FOREPACE_BIN"]
PATIENCE = 60


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def fetch(url, token=None, body=None, headers=None):
    headers = {"authorization": f"Bearer {token}"} if token else headers or {}
    request = Request(url, body and json.dumps(body).encode(), headers)
    with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE) as response:
        return response.read().decode()


def eventually(probe, what):
    deadline = time.monotonic() + PATIENCE
    while not (value := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


@contextmanager
def serving(command, directory, ready, env=None):
    """Gives the groups of the pattern `ready`, once the command has printed it."""
    log = directory / f"{Path(command[0]).name}.log"
    with log.open("w") as output:
        process = subprocess.Popen(command, cwd=directory, env=env, stdout=output, stderr=output)
    try:
        printed = eventually(lambda: re.search(ready, log.read_text(), re.DOTALL), log)
        yield printed.groups()
    finally:
        process.kill()
        process.wait()


def daemon(arguments, directory, env):
    """The daemon with a manifest's arguments, but on free loopback ports."""
    arguments = [re.sub(r"^0\.0\.0\.0:\d+$", "127.0.0.1:0", word) for word in arguments]
    arguments[arguments.index("--config") + 1] = "forepace.toml"
    env = env | {"XDG_STATE_HOME": str(directory), "FOREPACE_GRPC": "127.0.0.1:0"}
    run(FOREPACE, "check", "forepace.toml", cwd=directory, env=env)
    return serving([FOREPACE, *arguments], directory, r"grpc=(\S+) http=(\S+)\n", env)


def call_through(arguments, directory, env, daemon_http, headers=None):
    """Makes one call through a manifest's proxy. The daemon's probe stands in for the provider."""
    arguments = [re.sub(r":7413$", ":0", word) for word in arguments]
    command = [FOREPACE, *arguments, "--upstream", f"http://{daemon_http}"]
    (directory / "proxy").mkdir()
    with serving(command, directory / "proxy", r"ready: \S+:(\d+)\n", env) as (port,):
        return fetch(f"http://127.0.0.1:{port}/healthz", headers=headers)


def test_the_systemd_unit_is_sound_and_hardened(tmp_path):
    unit = tmp_path / "forepace.service"
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/usr/local/bin/forepace", FOREPACE))
    assert unit.name not in run("systemd-analyze", "verify", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


@pytest.fixture
def laptop(tmp_path):
    """The environment of a user who has followed docs/operations.md."""
    for folder in [".cargo/bin", ".config/forepace", "Library/Logs"]:
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / ".cargo/bin/forepace").symlink_to(FOREPACE)
    (tmp_path / ".config/forepace/forepace.toml").write_text(run(FOREPACE, "init"))
    ports = {"FOREPACE_GRPC": "127.0.0.1:0", "FOREPACE_HTTP": "127.0.0.1:0"}
    return ports | {"HOME": str(tmp_path), "PATH": os.environ["PATH"]}


def test_the_user_unit_is_sound_and_starts_the_daemon(tmp_path, laptop):
    unit = DEPLOY / "user/forepace.service"
    runtime = {"XDG_RUNTIME_DIR": str(tmp_path)}
    assert unit.name not in run("systemd-analyze", "--user", "verify", unit, env=laptop | runtime)
    start = re.search(r"^ExecStart=(.*)", unit.read_text(), re.MULTILINE).group(1)
    command = start.replace("%E", "%h/.config").replace("%h", str(tmp_path)).split()
    with serving(command, tmp_path, r"http=(\S+)\n", laptop):
        assert (tmp_path / ".local/state/forepace/FORMAT").exists()


def test_the_launchd_agent_starts_the_daemon_with_its_variables(tmp_path, laptop):
    agent = plistlib.loads((DEPLOY / "user/forepace.plist").read_bytes())
    variables = "FOREPACE_PLATFORM=portable\nFOREPACE_DATA_DIR=chosen\n"
    (tmp_path / ".config/forepace/environment").write_text(variables)
    (tmp_path / "Library/Logs/forepace.log").symlink_to(tmp_path / "sh.log")
    with serving(agent["ProgramArguments"], tmp_path, r"http=(\S+)\n", laptop) as (http,):
        assert fetch(f"http://{http}/readyz") == "ready\n"
        assert (tmp_path / "chosen/FORMAT").exists()


def test_the_sidecar_answers_its_probes_and_its_agent(tmp_path):
    config, _, workload = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    sidecar, proxy = workload["spec"]["template"]["spec"]["initContainers"]
    (tmp_path / "forepace.toml").write_text(config["data"]["forepace.toml"])
    secret = {}
    for name in ["agent", "prometheus"]:
        made = json.loads(run(FOREPACE, "token", name, "--json"))
        secret |= {f"{name}-{key}": value for key, value in made.items()}

    def variables(container):
        return {
            entry["name"]: entry.get("value") or secret[entry["valueFrom"]["secretKeyRef"]["key"]]
            for entry in container["env"]
        }

    with daemon(sidecar["args"], tmp_path, variables(sidecar)) as (grpc, http):
        for probe in ["startupProbe", "readinessProbe", "livenessProbe"]:
            assert fetch(f"http://{http}{sidecar[probe]['httpGet']['path']}")
        assert "forepace_pool_limit" in fetch(f"http://{http}/metrics", secret["prometheus-token"])
        agent = {
            "FOREPACE_ENDPOINT": f"http://{grpc}",
            "FOREPACE_TOKEN": secret["agent-token"],
        }
        run(FOREPACE, "ask", "acme/requests", env=agent)
        env = variables(proxy) | {"FOREPACE_ENDPOINT": f"http://{grpc}"}
        assert call_through(proxy["args"], tmp_path, env, http)


# Added to the Compose file's config, so that every kind of series comes to exist.
BUSY = """
[pools."acme/quick"]
limit = 100
window = "1s"
[[rules]]
name = "no-ci"
when = 'intent.identity == "ci"'
action = "deny"
[prices."openai/m"]
input = 1
output = 1
[[budgets]]
money = 1000
window = "day"
"""


def work(post):
    quick = {"identity": 'web "1" \\', "scope": "org:acme", "costs": {"acme/quick": 30}}
    for _ in range(4):
        post("ask", quick | {"max_wait": "2s"})
    post("ask", quick | {"identity": "ci"})
    post("ask", {"identity": "web", "costs": {"acme/requests": 1}, "urgency": "critical"})
    post("report", quick | {"costs": {"openai/m/tokens": 1000}})
    headers = {
        "x-ratelimit-limit": "5000",
        "x-ratelimit-remaining": "4000",
        "x-ratelimit-reset": str(int(time.time()) + 3000),
        "x-ratelimit-resource": "core",
    }
    post("report", {"provider": "github", "status": 200, "headers": headers})


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """The daemon and Prometheus of the Compose file, with its configs and its tokens."""
    directory = tmp_path_factory.mktemp("stack") / "compose"
    shutil.copytree(DEPLOY / "compose", directory, ignore=shutil.ignore_patterns("tokens"))
    shutil.copy(DEPLOY / "prometheus/alerts.yml", directory)
    run(directory / "make-tokens.sh")
    service = yaml.safe_load((directory / "compose.yaml").read_text())["services"]["forepace"]
    env = dict(line.split("=") for line in (directory / service["env_file"]).read_text().split())
    token = (directory / "tokens/operator").read_text()
    with (directory / "forepace.toml").open("a") as config:
        config.write(BUSY)

    with daemon(service["command"], directory, env) as (grpc, http):
        scraping = directory / "prometheus.yml"
        scraping.write_text(
            scraping.read_text().replace("forepace:7412", http).replace("15s", "1s")
        )
        command = [
            "prometheus",
            f"--config.file={scraping}",
            "--web.listen-address=127.0.0.1:0",
        ]
        # Two threads print these, in either order.
        ready = r'\A(?=.*ready to receive).*"Listening on" address=(\S+)\s'
        worked_at = 0
        with serving(command, directory, ready) as (prometheus,):

            def query(expression):
                nonlocal worked_at
                if time.monotonic() - worked_at > 0.3:
                    work(lambda path, body: fetch(f"http://{http}/v1/{path}", token, body))
                    worked_at = time.monotonic()
                search = urlencode({"query": expression})
                reply = fetch(f"http://{prometheus}/api/v1/query?{search}")
                return json.loads(reply)["data"]["result"]

            yield SimpleNamespace(
                query=query,
                metrics=lambda: fetch(f"http://{http}/metrics", token),
                directory=directory,
                addresses=(grpc, http),
            )


def test_the_proxy_serves_an_agent_by_its_name_in_the_network(stack):
    service = yaml.safe_load((stack.directory / "compose.yaml").read_text())["services"]["proxy"]
    token = (stack.directory / "tokens/agent").read_text()
    grpc, http = stack.addresses
    env = {"FOREPACE_ENDPOINT": f"http://{grpc}"}
    headers = {"host": "proxy:7413", "x-forepace-token": token}
    assert call_through(service["command"], stack.directory, env, http, headers)


def test_every_dashboard_query_has_data(stack):
    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = [
        target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])
    ]
    for variable in dashboard["templating"]["list"][1:]:
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        queries.append(f'{metric}{{{label}!=""}}')
    assert len(queries) > 20
    for query in queries:
        query = re.sub(r"\$\w+", ".*", query.replace("$__rate_interval", "1m"))
        eventually(lambda q=query: any(s["value"][1] != "NaN" for s in stack.query(q)), query)


def test_every_alert_reads_metrics_that_exist(stack):
    for name in re.findall(r"forepace_\w+", (DEPLOY / "prometheus/alerts.yml").read_text()):
        eventually(lambda name=name: stack.query(name), name)


def test_the_metrics_pass_promtool_and_are_documented(stack):
    eventually(lambda: stack.query("forepace_pool_projection"), "a projection")
    metrics = stack.metrics()
    run("promtool", "check", "metrics", input=metrics)
    manual = (ROOT / "docs/operations.md").read_text()
    names = re.findall(r"# TYPE forepace_(\w+)", metrics)
    assert len(names) > 30
    assert [name for name in names if f"`{name}`" not in manual] == []
