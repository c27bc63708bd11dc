"""Every sentence of a report, and its budget of lines. Nothing here decides what is true."""

from contrastkit.aliasing.wording.clauses import clause, note

__all__ = ["clause", "note"]
