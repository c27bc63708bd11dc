"""From the ties among a design's columns to their causes, as records without prose."""

from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.kinds import find_faults
from contrastkit.aliasing.diagnosis.separation import separation_faults

__all__ = ["Fault", "find_faults", "separation_faults"]
