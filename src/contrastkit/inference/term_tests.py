"""`anova`: a test of each term."""

from __future__ import annotations

import math
from functools import cached_property

import pandas as pd

from contrastkit.codings.levels import unique_labels
from contrastkit.design.reader import caller_namespace
from contrastkit.engines.protocol import Term
from contrastkit.errors import DesignError
from contrastkit.inference.causes import NO_VARIANCE, Causes, joined
from contrastkit.inference.fits import Fit, read_fit, term_words, written_terms
from contrastkit.inference.hypotheses import Spans, estimable_part, on_cell_means
from contrastkit.inference.layout import Layout, factor_axes
from contrastkit.inference.refitting import is_least_squares
from contrastkit.sources.settings import Foreign

_COLUMNS = ["sum_sq", "df", "statistic", "p_value", "note"]


def anova(fit: Foreign, type: int = 2) -> pd.DataFrame:
    """Test each term of a statsmodels fit. The result does not depend on the coding.

    The statistic is F if the fit uses t, and otherwise Wald's chi-squared. Least squares also gets
    sums of squares and a last row, `Residual`. `note` says why a term has lost degrees of freedom.

    Args:
        fit: A fit that was made from a formula. Its own covariance is used, robust or not.
        type: 1 tests a term after those before it: by degree, then as written. 2 tests it after all
            that do not contain it. 3 tests equally weighted cell means, with numerics at 0.

    >>> rows = {"y": [1.0, 3.0, 4.0, 8.0, 9.0], "x": ["a", "a", "b", "b", "c"]}
    >>> anova(ols("y ~ x", rows).fit())[["sum_sq", "df"]].round(9)
              sum_sq  df
    term...
    x           36.0   2
    Residual    10.0   2
    """
    if isinstance(type, bool) or not pd.api.types.is_integer(type) or type not in (1, 2, 3):
        raise DesignError(f"type must be 1, 2 or 3, not {type!r}.")
    read = read_fit(fit, caller_namespace(), "anova")
    terms = _in_order(read)
    tests = _Tests(read, terms, type)
    rows = {term: tests.row(term) for term in terms if term.variables}
    labels, values = [read.design.word_for(term) for term in rows], list(rows.values())
    if is_least_squares(read.model):
        labels.append("Residual")
        values.append((read.results.ssr, int(read.results.df_resid), math.nan, math.nan, ""))
    table = pd.DataFrame(values, pd.Index(unique_labels(labels), name="term"), _COLUMNS)
    return table if is_least_squares(read.model) else table.drop(columns="sum_sq")


def _in_order(fit: Fit) -> list[Term]:
    """By degree, and then as written."""
    written, places = written_terms(fit.reader, fit.model), {}
    for term in fit.design.terms:
        words = term_words(term, fit.reader.sources)
        places[term] = written.index(words) if words in written else len(written)
    return sorted(fit.design.terms, key=lambda term: (len(term.variables), places[term]))


class _Tests:
    """The tests of one type, a row at a time."""

    def __init__(self, fit: Fit, terms: list[Term], kind: int) -> None:
        self.fit, self.terms, self.kind = fit, terms, kind
        self.spans = None if kind == 3 else Spans(fit)
        self.is_deficient = fit.space.rank < len(fit.columns)
        self.widths = {term: len(own) for term, own in fit.design.columns_by_term().items()}

    @cached_property
    def layout(self) -> Layout:
        terms = [self.fit.factors_of(term) for term in self.terms]
        return Layout(factor_axes(self.fit), terms, self.fit.counts)

    @cached_property
    def causes(self) -> Causes:
        return Causes(self.fit, self.layout)

    def row(self, term: Term) -> tuple[float, int, float, float, str]:
        fit = self.fit
        if self.spans is None:
            wanted = on_cell_means(fit, self.layout, term)
            weights = estimable_part(fit, wanted)
            has_lost = len(weights) < len(wanted)
        else:
            weights = self.spans.after(term, self._adjusted_for(term))
            # Columns are no measure of a loss, since they count unused levels and nested ones.
            has_lost = self.is_deficient and len(weights) < self.widths[term]
            has_lost = has_lost and len(weights) < len(on_cell_means(fit, self.layout, term))
        note = self.causes.of_term(term, margins_too=self.kind == 3) if has_lost else ""
        if not len(weights):
            return math.nan, 0, math.nan, math.nan, note or self._why_empty(term)
        squares, statistic, p_value = fit.coefficients.test(fit.space.orthonormal(weights))
        note = joined([note, NO_VARIANCE * math.isnan(statistic)])
        return squares, len(weights), statistic, p_value, note

    def _adjusted_for(self, term: Term) -> list[Term]:
        if self.kind == 1:
            return self.terms[: self.terms.index(term)]
        return [t for t in self.terms if t != term and not self.fit.contains(t, term)]

    def _why_empty(self, term: Term) -> str:
        axes = self.layout.axes
        single = [name for name in sorted(self.fit.factors_of(term)) if len(axes[name].levels) < 2]
        if single:
            return joined(f"{name} has only one level" for name in single)
        cause = self.causes.of_term(term, margins_too=False) if self.is_deficient else ""
        return cause or "it has no column that the other terms lack"
