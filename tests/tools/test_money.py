"""A money budget, under the real SDKs through the proxy."""

import json
import time

import pytest
from conftest import FOREPACE, PATIENCE
from money import CONFIG, PLAN, check_bill, make_calls


@pytest.mark.parametrize("case", PLAN["cases"])
def test_parallel_calls_stay_under_the_cap_and_the_total_is_the_bill(world, tmp_path, case):
    world, config = world(**PLAN["api"]), tmp_path / "forepace.toml"
    config.write_text(CONFIG)
    places = ["--config", config, "--data-dir", tmp_path / "data"]
    listen = ["--upstream", world.api.url, "--listen", "127.0.0.1:0"]

    with world.serve(*places) as daemon, world.start("proxy", case["provider"], *listen) as proxy:
        served = make_calls(case, proxy.stdout.readline().split()[-1].removesuffix("/v1"))
        deadline = time.monotonic() + PATIENCE
        while world.run(FOREPACE, "events").stdout.count(" USD (lease ") < served:
            assert time.monotonic() < deadline, "a call was not reported"
        daemon.kill()
    with world.serve(*places):
        usage = json.loads(world.run(FOREPACE, "usage", "--json").stdout)
    check_bill(case, world.api, usage["spend"]["total"])
