"""Our columns, derived from the request's schema, and how a file's headings match them."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Collection
from typing import Any, NamedTuple, get_args

from rapidfuzz.distance import OSA

from pricing import PriceRequest
from pricing.contracts.autocallable import Autocallable
from pricing.contracts.barrier import BarrierOption
from pricing.errors import Fault, PricingError
from pricing.implied import ImpliedVolatilityRequest
from pricing.request import Greek

ASKED_GREEKS: tuple[str, ...] = get_args(Greek)  # each has a column only if some row asks for it
OUTLOOK = ("call_probabilities", "loss_probability", "expected_life", "probability_error")
# The figures that a book gains, by what it is solved for; None is its prices.
FIGURES = {
    None: ("price", "delta", "gamma", *ASKED_GREEKS, "error_estimate", *OUTLOOK),
    "volatility": ("volatility", "volatility_error"),
}
REMARKS = ("engine", "warnings", "error")
_LISTED = {"Dividend": "dividends", "VolatilitySlice": "slices"}
_NESTED = {"Schedule": "schedule", "RateCurve": "zero_rates", "VolatilityCurve": "volatilities"}
# A schedule's column has one beside it for each end of its window, such as `monitoring_start`.
_WINDOW_ENDS = ("start", "end", "start_date", "end_date")
# Words that are one slip from a column of ours, but are more likely meant.
_ORDINARY = re.compile(
    "dates?|contact|days|speed|feed|meta|rated|slot|mode|engineer|spotrate|underlyings"
)
# Model parameters with the names of a desk's own risk figures. Each is required by its models.
_GREEK_NAMES = frozenset({"alpha", "beta", "delta", "kappa", "rho", "theta"})
# A note's fields that books of other trades have as their own.
_NOTE_NAMES = frozenset({"notional", "coupon"})
# Only one slip from these is a misspelling: `Reference` and `Expiry Type` are the user's own.
_EASILY_RESEMBLED = frozenset(
    {"referencespot", "expirytime", "valuationtime", "underlying", "spotdate", "deliverydate"}
)
_OF_NOTES_ALONE = Autocallable.model_fields.keys() - BarrierOption.model_fields.keys()
_SHORTHAND = {
    "vol": "volatility",
    "yield": "dividend_yield",
    "expiry": "expiry_date",
    "tol": "tolerance",
}


class Column(NamedTuple):
    """A column that gives a part of the request."""

    name: str
    path: tuple[str, ...]  # in the request
    kind: str
    words: tuple[str, ...] = ()
    # If any, the squeezed names of the only models or contracts that read it. Elsewhere it is the user's own.
    models: frozenset[str] = frozenset()

    @property
    def field(self) -> str:
        """Its name in an error."""
        return ".".join(self.path) or self.name


def squeezed(text: str) -> str:
    """The text with no case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def _column(name: str, path: tuple[str, ...], rules: dict[str, Any]) -> Column:
    rules = rules.get("anyOf", [rules])[0]
    items = rules.get("items", {})
    if "$ref" in rules:
        kind = _NESTED[rules["$ref"].rpartition("/")[2]]
    elif "$ref" in items:
        kind = _LISTED[items["$ref"].rpartition("/")[2]]
    elif items:
        kind = "words" if "enum" in items else "numbers"
    elif name.endswith("_time"):
        kind = "time"
    else:
        kind = rules.get("format") or ("word" if "enum" in rules else rules["type"])
    return Column(name, (*path, name), kind, tuple((items or rules).get("enum", ())))


def _of_request(schema: dict[str, Any]) -> dict[str, Column]:
    """The columns that give a request with this schema, by their squeezed names."""
    fields_of = {f"#/$defs/{name}": each["properties"] for name, each in schema["$defs"].items()}
    found = [Column("calendar", (), "string"), Column("reference_spot", (), "number")]
    for part, rules in schema["properties"].items():
        kinds = rules.get("discriminator", {}).get("mapping", {})
        choices = rules.get("anyOf", [rules])
        references = [*kinds.values(), *(each["$ref"] for each in choices if "$ref" in each)]
        if kinds:
            found.append(Column(part, (part, "type"), "word", tuple(kinds)))
        elif not references:
            found.append(_column(part, (), rules))
        for reference in references:
            fields = fields_of[reference]
            found += [_column(name, (part,), own) for name, own in fields.items() if name != "type"]
    notes = frozenset({"autocallable"})
    found = [each._replace(models=notes) if each.name in _NOTE_NAMES else each for each in found]
    found += [
        Column(f"{each.name}_{end}", (*each.path, end), "window")
        for each in found
        if each.kind == "schedule"
        for end in _WINDOW_ENDS
    ]
    return {squeezed(column.name): column for column in found}


@functools.cache
def ours(solve: str | None) -> dict[str, Column]:
    """Every column, by its squeezed name. In a solved book, those of a price alone are `unused`."""
    if solve:
        unused = {key: each._replace(path=(), kind="unused") for key, each in ours(None).items()}
        return unused | _of_request(ImpliedVolatilityRequest.model_json_schema())
    schema = PriceRequest.model_json_schema()
    columns = _of_request(schema)
    models = schema["properties"]["model"]["discriminator"]["mapping"]
    kinds = {model: schema["$defs"][path.rpartition("/")[2]] for model, path in models.items()}
    for name in _GREEK_NAMES:
        readers = [model for model, kind in kinds.items() if name in kind["properties"]]
        columns[name] = columns[name]._replace(models=frozenset(map(squeezed, readers)))
    return columns


def may_be_own(column: Column) -> bool:
    """Whether a column of this name is often the user's own, and so no input that was passed over."""
    return column.name in _GREEK_NAMES or column.name in ("id", "underlying")


def names_a_future(cell: str) -> bool:
    """Whether a cell of `underlying` means a future, and is not the name of an asset."""
    word = squeezed(cell[:100])
    return word == "forward" or _is_misspelling(word, "future")


def is_result(heading: str, *solved: str | None) -> bool:
    """Whether an earlier run added this column: one that `solved` for this, or else any."""
    figures = (name for solve in solved or FIGURES for name in FIGURES[solve])
    return squeezed(heading) in {squeezed(f"result_{name}") for name in (*figures, *REMARKS)}


def _is_misspelling(word: str, name: str) -> bool:
    """Whether one letter is added, lost, changed or swapped with the next; or two, in a long name."""
    slips = 2 if len(name) > 8 and name not in _EASILY_RESEMBLED else 1
    return OSA.distance(word, name) <= slips


def _resembled(heading: str, present: set[str], known: dict[str, Column]) -> str | None:
    """The column that a stray heading was probably meant for. A looser likeness counts if that is missing."""
    word = squeezed(heading)[:60]
    if _ORDINARY.fullmatch(word) or len(word) < 3:
        return None
    used = [name for name, column in known.items() if column.kind not in ("unused", "window")]
    if "observations" not in present:  # the book has no notes
        used = [name for name in used if known[name].name not in _OF_NOTES_ALONE]
    names = [name for name in used if len(name) > 3 and name not in _GREEK_NAMES]
    missing = [name for name in used if name not in present | _GREEK_NAMES]
    near = [name for name in names if _is_misspelling(word, name)]
    without_unit = squeezed(re.split(r"[(\[]", heading)[0])
    # `Exercise Style` is not far from `exercise_start`, so only one slip counts.
    ends = (name for name, column in known.items() if column.kind == "window")
    near += [name for name in ends if OSA.distance(without_unit, name) <= 1]
    spelt_out = squeezed(_SHORTHAND.get(word, ""))
    near += [name for name in missing if name in (without_unit, spelt_out)]
    long = [name for name in missing if len(name) > 6 and name not in _EASILY_RESEMBLED]
    near += difflib.get_close_matches(word, long, 1, 0.76)
    return known[near[0]].name if near else None


def match(
    headings: list[str], solve: str | None = None, given: Collection[str] = ()
) -> dict[int, Column]:
    """Our columns by position. Raises for one that is there twice, or seems to be misspelt.

    A Greek's name may be there twice. Beside `theta`, a `Theta` is the user's own.
    So is a column that only resembles a field that the options have `given`.
    """
    exact = _GREEK_NAMES.intersection(heading.strip() for heading in headings)
    known = ours(solve)
    found = dict[int, Column]()
    faults = list[Fault]()
    present = set(map(squeezed, (*headings, *given)))
    for index, heading in enumerate(headings):
        if column := known.get(squeezed(heading)):
            if column.name in exact and heading.strip() != column.name:
                continue
            if column in found.values() and not column.models:
                faults.append(Fault(heading, f"is a second {column.name} column"))
            found[index] = column
        elif index >= 500 or is_result(heading):
            continue
        elif (meant := _resembled(heading, present, known)) and meant not in given:
            name = heading.strip()[:60]
            advice = (
                f'looks like the column {meant}; correct it or give --column "{name}={meant}". '
                f'If it is your own, rename it or give --column "{name}="'
            )
            faults.append(Fault(heading, advice))
    if faults:
        raise PricingError("invalid_request", faults[:20])
    return found
