"""Seeded random requests, each held against a reference. docs/accuracy.md describes the sweep."""
