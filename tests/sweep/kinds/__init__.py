"""Random requests aimed where an answer is hard to get right, each held against an independent method.

A kind is a function from a seed to a list of `Check`s, marked with `@kind` in a module of this package.
"""

import functools
import importlib
import pkgutil
from typing import NamedTuple

_KINDS = {}


class Check(NamedTuple):
    """One number of a reply, beside its reference."""

    what: str
    value: float
    allowed: float  # the reply's own error estimate, or the accuracy that is promised
    reference: float
    uncertainty: float  # how far the reference itself may be off

    @property
    def missed(self):
        return not abs(self.value - self.reference) <= self.allowed + self.uncertainty

    @property
    def sharp(self):
        """Whether the reference is good enough to show an error of about the size allowed."""
        return self.uncertainty <= self.allowed


def kind(function):
    assert function.__name__ not in _KINDS, function.__name__
    _KINDS[function.__name__] = function
    return function


@functools.cache
def all_kinds():
    """Every kind, by name."""
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith(("_", "test_")):
            importlib.import_module(f"{__name__}.{module.name}")
    return dict(sorted(_KINDS.items()))
