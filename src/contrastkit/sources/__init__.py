"""A formula, a matrix, or another library's model or fit, as a design and its rows."""
