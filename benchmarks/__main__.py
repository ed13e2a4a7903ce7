"""Print the benchmark tables as Markdown. With a word as argument, time only the cases that hold it."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the service

import platform
import sys

import QuantLib

from benchmarks import (
    asians,
    book,
    calibration,
    greeks,
    implied,
    notes,
    plot,
    scaling,
    speed,
    worst_of,
)
from benchmarks.cases import CASES
from benchmarks.tables import print_table

word = sys.argv[1] if len(sys.argv) > 1 else None
print(
    f"Python {platform.python_version()} on {platform.machine()}, QuantLib {QuantLib.__version__}."
)
print("Y is QuantLib's finite differences, 800 steps by 1,600 points, on the Bermudan put.\n")
print_table(speed.HEADINGS, (speed.row(case) for case in CASES if (word or "") in case.name))
for table in (greeks, calibration, implied, asians, notes, worst_of):
    if (word or "") in table.__name__:
        print_table(table.HEADINGS, table.rows())
if word is None:
    print_table(scaling.HEADINGS, scaling.rows() + book.rows())
    plot.draw()
