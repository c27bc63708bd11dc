"""Work out what a formula meant, once it has failed.

`names` finds the data's columns in the text, and quotes those that need it. `operators` and `calls`
rewrite the rest, by the table in `spellings`. `errors` tries the result, and raises the new error.
"""
