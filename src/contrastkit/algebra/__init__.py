"""Coding matrices, hypothesis matrices and fractions. Knows no formula engine."""
