"""`anova`: a test of each term."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from contrastkit.adapters import adapt
from contrastkit.adapters.foreign import Foreign
from contrastkit.aliasing.diagnosis import Fault
from contrastkit.aliasing.wording import note
from contrastkit.codings.levels import unique_labels
from contrastkit.data.tables import Table
from contrastkit.design.reader import caller_namespace
from contrastkit.display.tables import with_footer
from contrastkit.display.text import listing, suggestion
from contrastkit.engines.protocol import Term
from contrastkit.errors import DesignError
from contrastkit.inference.estimates.coefficients import Lack, Tested
from contrastkit.inference.estimates.fits import Fit, in_order, read_fit
from contrastkit.inference.estimates.notes import (
    caveats,
    joined,
    note_for,
    outcome_sentence,
    uncertainty_sentence,
)
from contrastkit.inference.means.layout import Layout, factor_axes
from contrastkit.inference.means.weights import Names, names_in
from contrastkit.inference.terms.hypotheses import (
    CellMeans,
    Hypothesis,
    Spans,
    TermParts,
    estimable_part,
    orthonormal,
)
from contrastkit.inference.terms.likelihood_ratios import LikelihoodRatios

_COLUMNS = [
    "sum_sq",
    "df",
    "df_resid",
    "statistic",
    "p_value",
    "partial_eta_sq",
    "partial_omega_sq",
    "note",
]
_TESTS = ("wald", "lr", "f")


class _Default(int):
    """A number that the caller did not give."""


_USUAL = _Default(2)


def anova(
    fit: Foreign,
    type: int = _USUAL,
    *,
    test: str | None = None,
    df: float | None = None,
    by: Names = None,
    effect_size: bool = False,
    data: Table | None = None,
) -> pd.DataFrame:
    """Test each term of a fit. The result does not depend on the coding.

    Least squares also gets sums of squares and a last row, `Residual`. A mixed model gets F tests
    and a column `df_resid`. A multinomial model's terms are tested over all outcomes. `note` says
    why a term has lost degrees of freedom or has no test. The sentences in `attrs["footer"]` say
    what was done, and print under the table.

    Args:
        fit: A fit that was made from a formula.
        type: 1 tests a term after those before it: by degree, then as written. 2 tests it after
            all that do not contain it. 3 tests equally weighted cell means, with numerics at 0.
        test: "wald" uses the fit's own covariance, robust or not. It gives F if the fit uses t, and
            otherwise chi-squared. "lr" is the likelihood-ratio test. "f" is the F test on the
            deviance, for an estimated dispersion. The default is "wald", but Type 1 of a GLM or
            another likelihood model takes "lr" or "f", as R does, unless the covariance is robust.
        df: The denominator degrees of freedom, or `np.inf` for chi-squared. By default they are the
            fit's, or Satterthwaite's for a mixed model.
        by: A factor's name, or several: gives Type 3 tests of the other terms within each level.
        effect_size: Whether to add `partial_eta_sq` and `partial_omega_sq`, for least squares.
        data: The table that was fitted, if the library does not keep it, as lifelines does not.

    >>> rows = {"y": [1.0, 3.0, 4.0, 8.0, 9.0], "x": ["a", "a", "b", "b", "c"]}
    >>> anova(ols("y ~ x", rows).fit())["sum_sq"].round(9).to_dict()
    {'x': 36.0, 'Residual': 10.0}
    """
    kind = _checked_type(type, by)
    read = read_fit(fit, data, caller_namespace(), "anova", df)
    if effect_size and (by is not None or not read.adapter.is_least_squares):
        raise DesignError(
            "effect_size needs the sums of squares of a least-squares fit, without by=. For other "
            "models, compare gives the sizes of the effects."
        )
    tests = _Tests(read, kind, _chosen_test(read, kind, test, df), names_in(read, by, "by"), df)
    table = tests.table()
    if effect_size:
        table = _with_effect_sizes(table, read.rows.n)
    shown = [name for name in table if name not in _COLUMNS]
    shown += [name for name in _COLUMNS if name in table]
    return with_footer(table[shown], tests.footer())


def _checked_type(kind: object, by: Names) -> int:
    if kind is _USUAL:
        return 2 if by is None else 3
    if adapt(kind).library:
        raise DesignError(
            "anova tests the terms of one fit, and does not compare two. anova(larger, test='lr') "
            "tests each term by the likelihood ratio. To test several terms at once, use "
            "statsmodels' anova_lm(smaller, larger), or larger.compare_lr_test(smaller)."
        )
    if isinstance(kind, bool) or not pd.api.types.is_integer(kind) or kind not in (1, 2, 3):
        raise DesignError(f"type must be 1, 2 or 3, not {kind!r}.")
    if by is not None and kind != 3:
        raise DesignError("by gives Type 3 tests within each level. Leave out type, or make it 3.")
    return int(kind)


def _chosen_test(fit: Fit, kind: int, test: str | None, df: float | None) -> str:
    adapter, found = fit.adapter, fit.coefficients.estimates
    if test is None:
        # Wald's test is exact for least squares and mixed models, and alone heeds a sandwich.
        is_exact = adapter.is_least_squares or found.satterthwaite or found.robust
        if kind > 1 or is_exact or df is not None or not adapter.has_likelihood:
            return "wald"
        return "f" if found.is_estimated else "lr"
    if not isinstance(test, str) or test not in _TESTS:
        in_r = {"chisq": "lr", "lrt": "lr"}.get(str(test).lower(), str(test))
        raise DesignError(
            f"test must be 'wald', 'lr' or 'f', not {test!r}." + suggestion(in_r, _TESTS)
        )
    if test != "wald" and not adapter.has_likelihood:
        raise DesignError(f"{adapter.name} has no likelihood to refit. Use test='wald'.")
    if test == "f" and math.isnan(found.deviance):
        raise DesignError(
            f"test='f' needs a deviance and a dispersion, which {adapter.name} does not have. Use "
            "test='lr' or test='wald'."
        )
    if test == "lr" and df is not None and math.isfinite(df):
        raise DesignError("A likelihood-ratio test has no denominator to take df. Leave out df.")
    return test


def _with_effect_sizes(table: pd.DataFrame, n: int) -> pd.DataFrame:
    """As R's effectsize has them. An omega squared below zero is given as zero."""
    squares, df = table["sum_sq"].to_numpy().copy(), table["df"].to_numpy()
    residual, squares[-1] = squares[-1], math.nan
    with np.errstate(all="ignore"):
        variance = residual / df[-1] if df[-1] else math.nan
        omega = (squares - df * variance) / (squares + (n - df) * variance)
        eta = squares / (squares + residual)
    return table.assign(partial_eta_sq=eta, partial_omega_sq=np.maximum(omega, 0))


@dataclass(frozen=True)
class _Row:
    """What one row of the table tests.

    Attributes:
        terms: Those of the model that it is about. Within a level of `b`, `a` and `a:b` are one.
        has_lost: Whether the design leaves it fewer degrees of freedom than it should have.
        place: The levels of `by`.
    """

    label: str
    terms: list[Term]
    hypothesis: Hypothesis
    has_lost: bool
    place: dict[str, Hashable] = field(default_factory=dict)


class _Tests:
    """The tests of one type."""

    def __init__(self, fit: Fit, kind: int, test: str, by: list[str], df: float | None) -> None:
        self.fit, self.kind, self.test, self.by, self.df = fit, kind, test, by, df
        self.terms, self.coefficients = (
            in_order(fit.design, fit.reader, fit.adapter.built),
            fit.coefficients,
        )
        df_resid = fit.coefficients.estimates.df_resid if df is None else df
        self.ratios = LikelihoodRatios(fit.coefficients, df_resid if test == "f" else None)

    @cached_property
    def layout(self) -> Layout:
        terms = [self.fit.factors_of(term) for term in self.terms]
        return Layout(factor_axes(self.fit), terms, self.fit.counts)

    @cached_property
    def cell_means(self) -> CellMeans:
        for name in self.by:
            if name not in self.layout.axes or self.by.count(name) > 1:
                raise DesignError(
                    f"by must name factors of this model, each once, and not {name!r}. It has "
                    f"{listing(self.layout.axes, 20) or 'none'}."
                    + suggestion(name, self.layout.axes)
                )
        return CellMeans(self.fit, self.layout, self.by)

    def table(self) -> pd.DataFrame:
        rows = list(self._of_cell_means() if self.kind == 3 else self._of_spans())
        records = [self._record(row, tested) for row, tested in zip(rows, self._tested(rows))]
        labels, found = [row.label for row in rows], self.coefficients.estimates
        columns = ["df", "statistic", "p_value", "note", *["df_resid"] * self._has_own_df]
        if self.fit.adapter.is_least_squares:
            columns.append("sum_sq")
            records.append({"sum_sq": found.deviance, "df": round(found.df_resid), "note": ""})
            labels.append("Residual")
        index = pd.Index(labels if self.by else unique_labels(labels), name="term")
        table = pd.DataFrame(records, index, columns)
        for name in self.by:
            levels = [row.place[name] for row in rows] + [None] * (len(table) - len(rows))
            title = f"{name}_level" if name in _COLUMNS else name
            table[title] = pd.Series(levels, index, dtype=object).infer_objects().array
        return table

    @property
    def _has_own_df(self) -> bool:
        return self.test == "wald" and self.coefficients.is_mixed and self.df != math.inf

    def _of_spans(self) -> Iterator[_Row]:
        fit, spans = self.fit, Spans(self.fit)
        widths = {term: len(own) for term, own in fit.design.columns_by_term().items()}
        each = spans.in_turn(self.terms) if self.kind == 1 else map(spans.last, self.terms)
        for term, hypothesis in zip(self.terms, each):
            # Columns are no measure of a loss, since they count unused levels and nested ones.
            has_lost = bool(len(fit.model.null.aliased)) and len(hypothesis.own) < widths[term]
            if has_lost:
                wanted = self.cell_means.weights(self.cell_means.effect_of(term))
                has_lost = len(hypothesis.own) < len(wanted)
            if term.variables:
                yield _Row(fit.design.word_for(term), [term], hypothesis, has_lost)

    def _of_cell_means(self) -> Iterator[_Row]:
        fit, means, basis = self.fit, self.cell_means, self.coefficients.basis
        effects: dict[TermParts, list[Term]] = {}
        for term in self.terms:
            if any(effect := means.effect_of(term)):
                effects.setdefault(effect, []).append(term)
        cells = self.layout.targets(self.by)
        for i in range(len(cells)):
            codes = [cells.codes[name][i] for name in self.by]
            place = {name: self.layout.axes[name].levels[c] for name, c in zip(self.by, codes)}
            for effect, terms in effects.items():
                wanted = means.weights(effect, codes)
                own = orthonormal(estimable_part(fit, wanted) @ basis.places)
                hypothesis, has_lost = Hypothesis(own, own[:0]), len(own) < len(wanted)
                for term in terms[:1] if self.by else terms:
                    names = (
                        n
                        for n in term.variables
                        if n not in fit.rows.codes or fit.word(n) not in self.by
                    )
                    label = ":".join(fit.design.variables[name].word for name in names)
                    yield _Row(label, terms, hypothesis, has_lost, place)

    def _tested(self, rows: list[_Row]) -> Iterator[Tested | None]:
        """None for a row that has nothing to test."""
        coefficients, each = self.coefficients, [row.hypothesis for row in rows]
        if self.test != "wald":
            return (self.ratios.test(h) if len(h.own) else None for h in each)
        if self.kind == 1:
            weights = coefficients.in_sequence([hypothesis.own for hypothesis in each])
        else:
            weights = [coefficients.in_sequence(hypothesis)[0] for hypothesis in each]
        return (coefficients.test(own) if len(own) else None for own in weights)

    def _record(self, row: _Row, tested: Tested | None) -> dict[str, object]:
        causes = self._ties(row) if row.has_lost else []
        if tested is None:
            why = causes or self._why_empty(row)
            return {"df": 0, "note": note_for(self.coefficients, Lack.NONE, why)}
        if tested.lack == Lack.INFINITE:
            found = [note(self._about(row, self.fit.model.infinities), row.place)]
            way_out = "test='lr' works even so" if self.fit.adapter.has_likelihood else ""
            text = joined([*causes, note_for(self.coefficients, tested.lack, found), way_out])
        else:
            text = joined([*causes, note_for(self.coefficients, tested.lack)])
        return {
            "sum_sq": tested.squares,
            "df": len(row.hypothesis.own) * self.coefficients.equations,
            "df_resid": tested.df_resid,
            "statistic": tested.statistic,
            "p_value": tested.p_value,
            "note": text,
        }

    def _ties(self, row: _Row) -> list[str]:
        return [note([fault], row.place) for fault in self._about(row, self.fit.model.ties)]

    def _about(self, row: _Row, faults: list[Fault]) -> list[Fault]:
        """Those in the row's terms, or else all. In Type 3, an interaction's touch its margins."""
        terms = {*row.terms, *(self.fit.containing(row.terms[0]) if self.kind == 3 else ())}
        return [fault for fault in faults if terms.intersection(fault.terms)] or faults

    def _why_empty(self, row: _Row) -> list[str]:
        names = sorted(self.fit.factors_of(row.terms[0]).difference(self.by))
        single = [name for name in names if len(self.layout.axes[name].levels) < 2]
        causes = [f"{name} has only one level" for name in single]
        if not causes and len(self.fit.model.null.aliased):
            causes = self._ties(row)
        return causes or ["it has no column that the other terms lack"]

    def footer(self) -> list[str]:
        found = self.coefficients.estimates
        sentences = [outcome_sentence(self.fit.adapter.scale), self._hypotheses(), self._method()]
        if self.test != "wald" and found.robust:
            sentences.append(
                "These tests trust the model. They do not use the fit's robust covariance "
                f"({found.robust})."
            )
        if self.coefficients.equations > 1:
            sentences.append("Each term is tested over all outcomes.")
        return [*filter(None, sentences), *self.ratios.remarks, *caveats(self.coefficients)]

    def _hypotheses(self) -> str:
        if self.kind == 1:
            return "Type 1 tests: each term after those above it."
        if self.kind == 2:
            return "Type 2 tests: each term after all others that do not contain it."
        products = (block.product for block in self.fit.design.blocks if len(block.parts) > 1)
        numerics = listing(dict.fromkeys(name for product in products for name in product))
        within = f", within each level of {listing(self.by)}" if self.by else ""
        at_zero = f", at 0 of {numerics}" if numerics else ""
        return f"Type 3 tests: of marginal means with equal weights{within}{at_zero}."

    def _method(self) -> str:
        found = self.coefficients.estimates
        if self.test == "wald":
            name = "F" if found.satterthwaite or math.isfinite(found.df) else "chi-squared"
            return f"Statistic: Wald's {name}. {uncertainty_sentence(self.coefficients, self.df)}"
        if self.test == "f":
            return (
                f"Statistic: F on the deviance, with Pearson's dispersion of {found.pearson:.4g} "
                f"on {self.ratios.df_resid:g} degrees of freedom."
            )
        scaled = f", over the dispersion of {found.dispersion:.4g}" if found.is_estimated else ""
        return f"Statistic: likelihood-ratio chi-squared{scaled}."
