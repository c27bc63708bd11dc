"""The checker: from the rank of a design to its causes, its fixes and its report."""

from contrastkit.aliasing.checker import audit
from contrastkit.aliasing.findings import Cause, Finding, Fix
from contrastkit.aliasing.report import AuditReport

__all__ = ["AuditReport", "Cause", "Finding", "Fix", "audit"]
