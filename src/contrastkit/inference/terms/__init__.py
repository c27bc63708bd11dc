"""A test, or a variance inflation, for each term."""
