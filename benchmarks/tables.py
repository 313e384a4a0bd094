"""Results as Markdown tables, ready for the docs."""

from collections.abc import Iterable, Sequence


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def against(value: float, *, most: float | None = None, least: float | None = None) -> str:
    """The target in words, marked if the value misses it."""
    if most is not None:
        return f"at most {most:g}" + (" MISSED" if value > most else "")
    if least is not None:
        return f"at least {least:g}" + (" MISSED" if value < least else "")
    return ""
