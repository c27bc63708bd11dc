"""The checker: summary of the rows, then rank, causes, fixes and report."""

from contrastkit.aliasing.checker import audit
from contrastkit.aliasing.findings import Finding, Fix
from contrastkit.aliasing.report import AuditReport

__all__ = ["AuditReport", "Finding", "Fix", "audit"]
