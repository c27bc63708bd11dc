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

# The checker scales a design's columns to unit length, and the rest are shares of that length.

#: The default singular value below which a column is aliased. Round-off stays well under it, and
#: Unix times that span a few seconds stay over it.
RANK = 1e-11

#: The smallest singular value that cross-products are trusted to show, since they square it.
CLEAR = 1e-4

#: A column is nearly collinear if this little of its length is its own.
NEAR = 1e-5

#: The round-off that a short sum gathers.
SUM_ROUND_OFF = 10 * FLOAT_ROUND_OFF

#: An entry this small beside the largest is round-off that stands for zero.
NEGLIGIBLE = 1e-14

#: A matrix that is built again may differ this much, as products are taken in another order.
REBUILT = 1e-13

#: Weights that were solved for carry more round-off than data. This much of them has cancelled.
CANCELLED = 1e-9

#: The same for weights that were solved for from random probes, which are less well conditioned.
PROBED = 1e-5

#: A tie that was found at some tolerance is looked for again at this many times that tolerance,
#: so that a second computation does not lose it.
SLACK = 30

#: A cell's sums of products lose at most two digits if each column keeps this share of its sum
#: of squares once the earlier columns are taken out.
WELL_SPREAD = 1e-2

#: A row of unit size may break an inequality by this much, and still count as on the boundary.
#: HiGHS takes smaller entries for zero.
FEASIBLE = 1e-9

#: Of an unscaled matrix, statsmodels takes singular values below this share of the largest for 0.
PINV_CUTOFF = 1e-15

#: A number beyond this, or within its reciprocal of zero, cannot be squared and summed.
SQUARABLE = 1e140

# Inference multiplies a fit's covariance, whose round-off grows as the square of the conditioning.

#: Columns that magnify round-off less than this leave ten digits in a fit and in its covariance.
#: Others are exchanged for orthogonal ones.
WELL_CONDITIONED = 1e6

#: A sum of weights, or a variance, that is this small a share of its terms is round-off.
VANISHED = 1e-12

#: A robust variance that is this small a share of the model-based one is zero but for round-off.
NO_VARIANCE = 1e-10

#: On orthonormal columns, weights whose cosine with a direction is below this do not depend on it.
LEANING = 1e-7

# How far a fit stopped from the best one is measured in standard errors.

#: A solver that has come this close has converged. A likelihood ratio is then right to 1e-6.
SETTLED = 1e-3

#: Optimizers that use only gradients stop about this close. It changes no conclusion.
CLOSE = 0.05

#: Beyond this the estimates mean nothing, even if the solver says that it has converged.
FAR = 1.0
