"""Hyperspectral unmixing by dictionary-based canonical polyadic decomposition."""
