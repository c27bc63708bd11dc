"""A fit's coefficients, their covariance and degrees of freedom, and what is estimable."""
