"""The files in deploy/. `make image` checks the Dockerfile."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from app.settings import PREFIX, ServiceSettings
from tests.support.proxy import nginx
from tests.support.server import free_port, problem, serving
from tests.support.trades import trade

ROOT = Path(__file__).parents[1]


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
        one.process.wait(30)
        assert problem(client.post("/v1/price", content=b" " * 100_001)) == (413, "too_large", [])
        other.process.terminate()
        other.process.wait(30)
        assert problem(client.post("/v1/price", json=trade())) == (503, "not_ready", [])
