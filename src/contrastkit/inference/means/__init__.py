"""Marginal means and slopes, and their comparisons."""
