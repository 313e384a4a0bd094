"""The canonical polyadic decomposition (CPD) of an array, with one factor taken from a dictionary.

The dictionary's mode is called the spectral mode, whatever it measures, and is held last. Factors are
(rank, size): one component a row.
"""
