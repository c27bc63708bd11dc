"""Terms, variables, codings and columns as plain values, and how to fill a matrix from them."""
