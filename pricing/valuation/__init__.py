"""A request's way to a result: resolve it, choose an engine, take Greeks, and report."""
