import contextlib
import json
import os
import pty
import select
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

import pricing
from app.books import Options
from app.cli import remote
from app.cli.price import Venue, price_file
from app.jobs.batch import Entry
from app.settings import ServiceSettings
from pricing.baskets.request import EXAMPLE
from tests.support.server import COMMAND, PATIENCE, ROOT, serving
from tests.support.trades import trade


def run(*arguments, given=None, **variables):
    return subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        text=True,
        input=given,
        env=os.environ | variables,
    )


def test_help_does_not_load_numba():
    finished = run("-X", "importtime", "-m", "app", "--help")
    assert "serve" in finished.stdout
    assert "numba" not in finished.stderr


def test_help_of_a_command_and_a_missing_argument():
    assert "FILE" in run("-m", "app", "price", "--help").stdout
    finished = run("-m", "app", "price")
    assert finished.returncode == 2
    assert "Missing argument" in finished.stderr


def test_a_bad_setting_is_named():
    finished = run("-m", "app", "serve", FGT_PRICER_TIME_LIMIT="soon")
    assert finished.returncode == 2
    assert finished.stderr.startswith("FGT_PRICER_TIME_LIMIT:")


BOOK = "id,spot,rate,model,volatility,contract,option_type,strike,maturity\n" + "".join(
    f"[b]T{i},100,0.05,black_scholes,{0.3 if i else 30},european,call,{90 + i},1\n"
    for i in range(25)
)


@pytest.mark.slow
def test_a_book_here_and_through_a_service(server, tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    local = run(*COMMAND[1:], "price", tmp_path / "book.csv", "--output", tmp_path / "priced.csv")
    served = run(*COMMAND[1:], "price", "-", "--url", str(server.base_url), given=BOOK)
    assert (local.returncode, served.returncode, local.stdout) == (1, 1, "")
    assert local.stderr.startswith("1 of 25 trades failed. The first: row 2, column volatility")
    assert (
        served.stdout
        == (tmp_path / "priced.csv").read_text()
        == server.post("/v1/batch/csv", content=BOOK).text
    )


@pytest.mark.slow
def test_json_comes_back_in_the_form_that_it_came(tmp_path):
    def priced(body):
        (tmp_path / "trades.json").write_text(json.dumps(body), "utf-16")
        finished = run(*COMMAND[1:], "price", tmp_path / "trades.json")
        assert finished.returncode == 0
        return json.loads(finished.stdout)

    exact = pricing.price(trade()).price
    assert (
        priced(trade())["price"]
        == priced({"requests": [trade()]})["results"][0]["result"]["price"]
        == exact
    )
    basket, single = priced([EXAMPLE, trade()])
    assert (len(basket["result"]["delta"]), single["result"]["price"]) == (2, exact)


def test_a_terminal_gets_a_bar_and_a_table():
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "price", "-"],
        stdin=subprocess.PIPE,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        process.stdin.write("\n".join(BOOK.split("\n")[:3]).encode())
        process.stdin.close()
        shown = b""
        with contextlib.suppress(OSError):  # how a terminal ends on Linux
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    screen = shown.decode()
    assert all(word in screen for word in ("Pricing", "Gamma", "[b]T1", "analytic", "30% is 0.3"))


CODES = "\x1b]0;title\x07\x9b2J"
HEAD = "id,spot,rate,model,volatility,contract,option_type,strike,maturity"
ROW = f"{CODES},100,0.05,black_scholes,0.3,european,call,90,1"


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (f"{HEAD},Div {CODES}\n{ROW},1", 0),
        (f"{HEAD},rebate\x1b\x9b\n{ROW},{CODES}", 1),
        (f"{HEAD},rebat\x1b\x9b\n{ROW},1", 2),
        (json.dumps(trade(extra={"id": CODES, CODES: 1})), 1),
        (json.dumps({"requests": [], CODES: 1}), 2),
    ],
    ids=["warning", "cell", "heading", "field", "batch"],
)
def test_no_escape_code_reaches_the_terminal(text, status, tmp_path, capsys, monkeypatch):
    (tmp_path / "trades").write_text(text, "utf-8")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")  # so that the table has no colours of its own
    venue = Venue(ServiceSettings(), None, None, None)
    assert price_file(str(tmp_path / "trades"), None, Options(), venue) == status
    shown = "".join(capsys.readouterr())
    assert "??" in shown
    assert shown.replace("\n", "").isprintable()


def test_an_output_that_is_a_terminal_gets_the_table(tmp_path, capsys):
    (tmp_path / "book.csv").write_text(f"{HEAD}\n{ROW}", "utf-8")
    ours, theirs = pty.openpty()
    venue = Venue(ServiceSettings(), None, None, None)
    price_file(str(tmp_path / "book.csv"), Path(os.ttyname(theirs)), Options(), venue)
    assert not select.select([ours], [], [], 0)[0]
    assert "?]0;title??2J" in capsys.readouterr().out


@pytest.fixture
def crowded_folder(tmp_path):
    """A user's folder, whose modules have the names of ours and leave a mark if they are run."""
    folder = tmp_path / "desk"
    (folder / "app").mkdir(parents=True)
    for name in ("app", "app/__init__", "pricing", "numpy", "random", "multiprocessing"):
        (folder / f"{name}.py").write_text("open('ran', 'w').close()\nraise SystemExit(3)")
    (folder / "book.csv").write_text(BOOK)
    # As pip's script is, but for the path, which it has from being installed.
    script = f"import sys\nsys.path.insert(0, {str(ROOT)!r})\nfrom app.cli import main\n"
    (tmp_path / "command").write_text(script + "if __name__ == '__main__':\n    main()")
    yield folder
    assert not (folder / "ran").exists()


@pytest.mark.parametrize("flags", [[], pytest.param(["-E"], marks=pytest.mark.slow)], ids=str)
def test_price_runs_no_module_from_the_current_folder(crowded_folder, flags):
    command = [sys.executable, *flags, "../command", "price", "book.csv"]
    variables = {"PYTHONSAFEPATH": "", "FGT_PRICER_TIME_LIMIT": str(PATIENCE)}
    finished = subprocess.run(
        command, cwd=crowded_folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert finished.stdout.count("analytic") == 24, finished.stderr


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_serve_runs_no_module_from_the_current_folder(crowded_folder, workers, monkeypatch):
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    command = [sys.executable, crowded_folder.parent / "command"]
    with serving(command, crowded_folder, workers=workers, time_limit=PATIENCE) as client:
        assert client.post("/v1/batch/csv", content=BOOK).text.count("analytic") == 24


def test_a_file_that_cannot_be_read_is_no_traceback(tmp_path):
    finished = run(*COMMAND[1:], "price", tmp_path / "missing.csv")
    assert (finished.returncode, finished.stderr.count("\n")) == (2, 1)


def test_a_busy_service_is_retried_and_a_lost_one_keeps_the_prices_so_far(monkeypatch):
    statuses, waits = iter([503, 503, 200, 500]), []

    def answer(_, request):
        rows = [{"result": {}, "error": None} for _ in json.loads(request.read())["requests"]]
        return httpx.Response(next(statuses), json={"results": rows}, headers={"Retry-After": "2"})

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", answer)
    monkeypatch.setattr(remote.time, "sleep", waits.append)
    outcomes = remote.price_through("127.0.0.1:1", None, [Entry("price", "{}")] * 600, int)
    assert ([each.status for each in outcomes], waits) == ([200] * 500 + [503] * 100, [2, 4])


@pytest.mark.slow
def test_the_wheel_serves_from_another_environment(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    )
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    pip = [environment / "bin/python", "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    subprocess.run(
        [*pip, "install", "--constraint", ROOT / "constraints.txt", *tmp_path.glob("*.whl")],
        check=True,
    )
    shutil.rmtree(source)
    with serving([environment / "bin/fgt-pricer"], cwd=tmp_path, time_limit=PATIENCE) as client:
        assert client.post("/v1/price", json=trade("bermudan", exercise={"count": 4})).is_success
        assert client.get("/docs").is_success
        assert client.get("/workbench/main.js").is_success
