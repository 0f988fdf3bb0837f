"""The examples in docs/clients.md, and the wheel."""

import json
import os
import sys
import zipfile

import pytest

from support import BINARY, ROOT, examples, run


@pytest.mark.parametrize("example", examples("python"), ids=lambda _: "example")
def test_python_example(daemon, api, example):
    run(sys.executable, "-c", example)
    assert daemon.spent()


@pytest.mark.parametrize("example", examples("sh"), ids=lambda _: "example")
def test_shell_example(daemon, api, example, tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/forepace").symlink_to(BINARY)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    run("bash", "-euo", "pipefail", "-c", example, cwd=tmp_path)
    assert daemon.events("intent_decided")


def test_rust_examples_are_compiled_ones():
    def lines(text):
        return "\n".join(line.strip() for line in text.splitlines())

    compiled = [lines(path.read_text()) for path in ROOT.glob("crates/client/examples/*.rs")]
    for example in examples("rust"):
        assert any(lines(example) in source for source in compiled), example


def test_the_mcp_settings_start_the_server():
    [settings] = examples("json")
    server = json.loads(settings)["mcpServers"]["forepace"]
    assert server["command"] == "forepace"
    assert run(BINARY, *server["args"], input="", env={**os.environ, **server["env"]}) == ""


def test_the_wheel_works_in_a_clean_environment(daemon, api, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT / "clients/python")
    [wheel] = tmp_path.glob("*.whl")
    names = {name.rpartition("/")[2] for name in zipfile.ZipFile(wheel).namelist()}
    assert {"py.typed", "governor_pb2.pyi", "LICENSE-MIT", "LICENSE-APACHE"} <= names
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "clean")
    python = tmp_path / "clean/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", wheel)
    [example] = [text for text in examples("python") if "urllib" in text]
    run(python, "-c", example, cwd=tmp_path)
    assert daemon.spent() == [{"acme/requests": 1}]
