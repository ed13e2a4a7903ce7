"""`fgt-pricer --version`."""

from typer.testing import CliRunner

from app.cli import main
from pricing.version import VERSION


def test_the_version_is_shown():
    shown = CliRunner().invoke(main, ["--version"])
    assert (shown.exit_code, shown.output) == (0, f"fgt-pricer {VERSION}\n")
