"""Print the benchmark tables as Markdown. With a word as argument, time only the cases that hold it."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the service

import platform
import sys

import QuantLib

from benchmarks import book, calibration, implied, plot, scaling, speed
from benchmarks.cases import CASES
from benchmarks.tables import print_table

word = sys.argv[1] if len(sys.argv) > 1 else None
print(
    f"Python {platform.python_version()} on {platform.machine()}, QuantLib {QuantLib.__version__}."
)
print("Y is QuantLib's finite differences, 800 steps by 1,600 points, on the Bermudan put.\n")
print_table(speed.HEADINGS, (speed.row(case) for case in CASES if (word or "") in case.name))
if (word or "") in "calibration":
    print_table(calibration.HEADINGS, calibration.rows())
if word is None:
    print_table(scaling.HEADINGS, scaling.rows() + book.rows())
    print_table(implied.HEADINGS, implied.rows())
    plot.draw()
