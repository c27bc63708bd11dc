"""From the ties among a design's columns to their causes, as records without prose.

`tracing` finds the fewest variables behind each tie, and `kinds` makes it one of the `faults`.
`merging` joins faults that say the same, and `grouping` gathers them under their `roots`.
"""

from contrastkit.aliasing.diagnosis.faults import Fault
from contrastkit.aliasing.diagnosis.kinds import find_faults
from contrastkit.aliasing.diagnosis.separation import separation_faults

__all__ = ["Fault", "find_faults", "separation_faults"]
