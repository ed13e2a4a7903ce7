"""The files in deploy/. `make image` checks the Dockerfile."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml

from app.server.runner import memory_needed
from app.settings import PREFIX, ServiceSettings
from tests.support.proxy import nginx
from tests.support.server import free_port, problem, serving
from tests.support.trades import trade

ROOT = Path(__file__).parents[1]
SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
POD = next(yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text()))["spec"]["template"][
    "spec"
]


def number(text):
    return int(re.search(r"\d+", text)[0])


@pytest.mark.parametrize(
    "command",
    [
        "check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml",
        "check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/ci.yml",
        "kubernetes-validate --strict deploy/kubernetes.yaml",
    ],
)
def test_files_fit_their_schemas(command):
    tool, *arguments = command.split()
    subprocess.run([Path(sys.executable).with_name(tool), *arguments], cwd=ROOT, check=True)


def test_compose_passes_on_every_setting_but_the_address():
    passed = re.findall(rf"- {PREFIX}(\w+)", (ROOT / "deploy/compose.yaml").read_text())
    assert {name.lower() for name in passed} == ServiceSettings.model_fields.keys() - {
        "host",
        "port",
    }


def test_compose_builds_the_image_once_and_never_pulls_it():
    ours = [each for each in SERVICES.values() if each["image"] == "fgt-pricer"]
    assert sorted(("build" in each, each["pull_policy"]) for each in ours) == [
        (False, "never"),
        (False, "never"),
        (True, "build"),
    ]


def test_compose_fills_in_every_name_of_the_nginx_template():
    names = re.findall(r"\$\{(\w+)\}", (ROOT / "deploy/nginx.conf.template").read_text())
    assert set(names) < SERVICES["nginx"]["environment"].keys()


def test_every_wait_outlasts_a_batch():
    [container] = POD["containers"]
    _, pause = container["lifecycle"]["preStop"]["exec"]["command"]
    waits = [
        number(SERVICES["pricer"]["stop_grace_period"]),
        number(SERVICES["nginx"]["stop_grace_period"]),
        number(SERVICES["nginx"]["environment"]["REQUEST_SECONDS"]),
        POD["terminationGracePeriodSeconds"] - int(pause),
    ]
    assert min(waits) > ServiceSettings().batch_time_limit


def test_the_containers_hold_their_workers():
    compose = SERVICES["pricer"]["deploy"]["resources"]["limits"]
    kubernetes = POD["containers"][0]["resources"]["limits"]
    for cores, memory in (
        (compose["cpus"], compose["memory"].removesuffix("g")),
        (kubernetes["cpu"], kubernetes["memory"].removesuffix("Gi")),
    ):
        assert memory_needed(ServiceSettings(processes=cores)) <= int(memory) * 2**30


@pytest.mark.slow
def test_stopping_one_of_two_replicas_behind_nginx_loses_no_request(tmp_path):
    port, hosts = free_port(), ["127.0.0.2", "127.0.0.3"]
    first, second = (serving(host=host, port=port, log_level="ERROR") for host in hosts)
    with first as one, second as other, nginx(tmp_path, hosts, port) as client:

        def send(number):
            if number == 500:
                assert all(
                    'outcome="ok",route="/v1/price"' in each.get("/metrics").text
                    for each in (one, other)
                )
                one.process.terminate()
            return client.post(
                "/v1/price", json=trade("bermudan", exercise={"count": 4 if number % 50 else 400})
            ).status_code

        with ThreadPoolExecutor(8) as pool:
            assert list(pool.map(send, range(2000))) == [200] * 2000
        one.process.wait()
        for path in ("/metrics", "/pricer/metrics"):
            assert client.get(path).json()["detail"] == "Scrape each replica."
        assert problem(client.post("/v1/price", content=b" " * 100_001)) == (413, "too_large", [])
        other.process.terminate()
        other.process.wait()
        assert problem(client.post("/v1/price", json=trade())) == (503, "not_ready", [])
