"""Where a floating-point number stops counting as zero, as equal, or as a fraction."""

#: A coding's columns are scaled to unit length. A singular value, a sum or a cosine below this is
#: then round-off: that of 20,000 levels stays under it, and no coding in use comes near it.
CODING_ROUND_OFF = 1e-10

#: The error of an entry that was found by inverting a coding, as a share of the largest near it.
#: Entries, or cosines, that are this close are the same number.
ENTRY_ROUND_OFF = 1e-12

#: Every real number is within 1/q² of some p/q, so closeness alone proves nothing. A fraction is
#: taken as meant only when it is this much closer than chance would have it.
FRACTION_SURPRISE = 1e-4

#: What is left of a unit vector must be this long to become a filler. Scaling up a shorter one
#: would magnify its round-off, and a later level always leaves more.
SHORTEST_FILLER = 1e-6

#: The round-off of one operation on floats near 1. A sum of n products has up to n times as much.
FLOAT_ROUND_OFF = 1e-16

#: Polynomial trends are worked out in 40 digits or more, so an entry below this stands for zero.
DECIMAL_ROUND_OFF = 1e-25
