"""A formulaic materializer that takes codings beside the formula."""
