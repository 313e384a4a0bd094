"""Lists as they appear in messages about libraries."""

from collections.abc import Iterable

_MOST_LISTED = 6
_LONGEST_NAME = 60


def count(number: int, one: str, many: str | None = None) -> str:
    """Write "1 band" or "2 bands"."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def listing(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Quote the first few names, and count the rest."""
    every = list(names)
    shown = ", ".join(repr(name[:_LONGEST_NAME]) for name in every[:most])
    return f"{shown} and {len(every) - most:,} more" if len(every) > most else shown
