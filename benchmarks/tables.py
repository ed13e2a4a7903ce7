"""Markdown tables."""

from collections.abc import Iterable


def print_table(headings: list[str], rows: Iterable[list[str]]) -> None:
    for row in (headings, ["---"] * len(headings)):
        print("|", " | ".join(row), "|")
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)
    print()
