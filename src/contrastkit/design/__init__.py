"""From a formula and data to terms, level codes, numeric columns and codings.

The engines parse the formula, evaluate its expressions and choose which factors to promote. This
package records their answers in one form, a `Design`, which the rest of contrastkit works from.
"""
