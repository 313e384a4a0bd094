"""Refiners: `(problem, selection) -> selection`."""
