"""The search for fixes, as records without prose."""
