"""Contracts, processes and curves in years, and what passes between the pricer and an engine."""
