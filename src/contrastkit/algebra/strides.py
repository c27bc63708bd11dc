"""Walk over many rows a few at a time, so that no temporary array is large."""

from collections.abc import Iterator

#: 32 MB of floats.
ENTRIES = 1 << 22


def strides(n: int, width: int, entries: int = ENTRIES) -> Iterator[slice]:
    """Spans that cover n rows of that width. There is one even if there are no rows."""
    step = entries // (width + 1) + 1
    return (slice(start, start + step) for start in range(0, max(n, 1), step))
