"""Numbers only: rank, null space, what is estimable, absorbed effects and separation."""
