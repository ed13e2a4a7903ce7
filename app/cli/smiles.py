"""A calibration's result for a person: the fit by maturity, and a picture of the smiles."""

import itertools
import json
import math
from operator import itemgetter
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.books.printable import printable
from pricing.errors import bad_field

_MOST_REASONS = 20
_MOST_PANELS, _PANELS_IN_ROW = 24, 4


def _by_maturity(result: dict[str, Any]) -> list[tuple[float, list[dict[str, Any]]]]:
    """The quotes that were used, by rising strike."""
    used = (quote for quote in result["quotes"] if quote["used"])
    groups = itertools.groupby(
        sorted(used, key=itemgetter("maturity", "strike")), itemgetter("maturity")
    )
    return [(maturity, list(quotes)) for maturity, quotes in groups]


def _model_lines(model: dict[str, Any]) -> list[str]:
    if slices := model.get("slices"):
        return [
            f"{model['type']}: {len(slices)} slices of {len(slices[0]['spots'])} spots; -o saves them"
        ]
    rounded = json.loads(json.dumps(model), parse_float=lambda text: float(f"{float(text):.6g}"))
    return [rounded.pop("type"), *(f"  {name} = {value}" for name, value in rounded.items())]


def show(result: dict[str, Any], console: Console) -> None:
    """Print the model, its errors in volatility points by maturity, and what was left out or warned of."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, caption="Errors are in volatility points.")
    for heading in ("Maturity", "Quotes", "RMSE", "Worst", "At strike"):
        table.add_column(heading, justify="right")
    groups = _by_maturity(result)
    for maturity, quotes in groups:
        misses = [100 * (each["model_volatility"] - each["market_volatility"]) for each in quotes]
        worst = max(misses, key=abs)
        rmse = math.hypot(*misses) / math.sqrt(len(misses))
        strike = quotes[misses.index(worst)]["strike"]
        table.add_row(
            f"{maturity:.4f}", str(len(quotes)), f"{rmse:.3f}", f"{worst:+.3f}", f"{strike:g}"
        )
    count = sum(len(quotes) for _, quotes in groups)
    table.add_row("All", str(count), f"{100 * result['rmse']:.3f}", style="bold")
    notes = [
        f"{quote['id'] or f'quotes.{place}'}: {quote['reason']}"
        for place, quote in enumerate(result["quotes"])
        if not quote["used"]
    ][:_MOST_REASONS]
    notes += [warning["message"] for warning in result["diagnostics"]["warnings"]]
    model = (Text(printable(line)) for line in _model_lines(result["model"]))
    console.print(*model, table, *(Text(printable(note)) for note in notes), sep="\n")


def check_format(path: Path) -> None:
    """Raise, before any work, if no picture can have this name."""
    formats = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "eps")
    if path.suffix[1:].lower() not in formats:
        raise bad_field("--plot", f"should end in one of .{', .'.join(formats)}")


def draw(result: dict[str, Any], path: Path) -> None:
    """Save a panel for each maturity, or for an even spread of them."""
    from matplotlib.figure import Figure

    groups = _by_maturity(result)
    groups = groups[:: math.ceil(len(groups) / _MOST_PANELS)]
    across = min(len(groups), _PANELS_IN_ROW)
    down = math.ceil(len(groups) / across)
    figure = Figure((1.5 + 3 * across, 0.8 + 2.5 * down), layout="constrained")
    for panel, (maturity, quotes) in enumerate(groups, 1):
        axes = figure.add_subplot(down, across, panel, title=f"{maturity:.3g} years")
        strikes = [quote["strike"] for quote in quotes]
        for name, style in (("market", "ko"), ("model", ".-")):
            levels = [100 * quote[f"{name}_volatility"] for quote in quotes]
            axes.plot(strikes, levels, style, label=name, markersize=4)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.suptitle(f"{result['model']['type']}: RMSE {100 * result['rmse']:.3f} points")
    figure.supxlabel("Strike")
    figure.supylabel("Implied volatility, %")
    figure.savefig(path, dpi=110)
