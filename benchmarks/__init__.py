"""Measurements, each against a peer or a reference in the same run. docs/benchmarks.md has the results."""
