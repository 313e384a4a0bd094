"""Simulated scenes: made-up materials, laid out on made-up ground."""
