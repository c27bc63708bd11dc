"""What all of linearmodels' models have in common: columns, and at most the text of a formula."""

from __future__ import annotations

import contextlib
import copy
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from contrastkit.adapters.base import Adapter
from contrastkit.adapters.built import Built
from contrastkit.adapters.columns import design_of_columns, indicators
from contrastkit.adapters.estimates import Estimates, inverted
from contrastkit.adapters.foreign import Foreign, private, quietly
from contrastkit.adapters.linearmodels.formulas import StandIn, Written
from contrastkit.adapters.regression import Regression, check_columns
from contrastkit.adapters.scales import Scale
from contrastkit.algebra.arrays import Floats, Mask
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.data.tables import Table, load
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Block, Design
from contrastkit.display.text import listing
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Namespace
from contrastkit.errors import DesignError
from contrastkit.rank.basis import Basis
from contrastkit.sources.matrices import matrix_source
from contrastkit.sources.source import Source


class Unread(Adapter):
    library = "linearmodels"
    classes = ("",)

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        raise DesignError(
            f"contrastkit cannot read linearmodels' {type(model).__name__}. To check the columns of "
            "one equation, give audit its formula and the data."
        )


class Linearmodels(Adapter):
    """A subclass gives `columns`, `is_kept`, `given`, and how to have a covariance worked out."""

    library = "linearmodels"
    takes_data = True
    is_panel: ClassVar[bool] = False

    @cached_property
    def columns(self) -> pd.DataFrame:
        """All that the model was given, on the rows that it kept."""
        raise NotImplementedError

    @property
    def is_kept(self) -> Mask:
        """Which of the user's rows those are."""
        raise NotImplementedError

    @property
    def given(self) -> list[Any]:
        """What the user gave for the columns, in which a factor is still one column."""
        raise NotImplementedError

    @property
    def kept_names(self) -> list[str]:
        """The columns that have a coefficient, or will have."""
        return [*map(str, self.columns if self.fit is None else self.fit.params.index)]

    @cached_property
    def intercept(self) -> int | None:
        """Beside absorbed effects, linearmodels fits it as their mean. It is then left out here."""
        matrix = self.columns.to_numpy(dtype=float)
        is_constant = (matrix == matrix[0]).all(axis=0) & (matrix[0] != 0)
        return int(is_constant.argmax()) if self.absorbs_constant and is_constant.any() else None

    @cached_property
    def written(self) -> Written | None:
        formula = getattr(self.model, "formula", None)
        return Written.of(formula, self.is_panel) if formula else None

    @cached_property
    def _recovered(self) -> tuple[Source, Table] | None:
        """The variables that give exactly the model's columns, and the table that has them."""
        if self.written is None:
            if self.data is not None:
                raise DesignError(
                    f"This {self.name} was given its columns and no formula, so it needs no data."
                )
            return self._of_columns()
        if self.data is None:
            return self._without_data(self.written)
        try:
            return self._rebuilt(
                *self.written.layout((), load(self.data), self.namespace), self.data
            )
        except ValueError as error:
            raise DesignError(
                f"These data do not give the columns of this {self.name}: {str(error).rstrip('.')}. "
                "Give the table that from_formula was given."
            ) from error

    def _whole(self, design: Design, frame: Table = None) -> Built:
        """The model's columns, if they have the design's names as far as it kept any."""
        names, lost = design.columns, self.columns.attrs.get("unnamed", ())
        pairs = zip(names, map(str, self.columns))
        if len(names) != self.columns.shape[1] or any(a != b and b not in lost for a, b in pairs):
            raise ValueError(f"they give {listing(names)}")
        dropped = np.flatnonzero(~self.is_kept).tolist()
        return Built(self.columns.to_numpy(dtype=float), names, frame=frame, dropped=dropped)

    def _rebuilt(self, reader: Reader, design: Design, frame: Table) -> tuple[Source, Table]:
        rows = reader.evaluate(load(frame))
        if rows.n != len(self.is_kept):
            raise ValueError(f"they have {rows.n:,} rows, and not {len(self.is_kept):,}")
        for name in rows.codes.keys() & rows.missing.keys():
            if (rows.missing[name] & self.is_kept).any():
                raise ValueError(
                    f"{rows.variables[name].word} has missing values, and linearmodels takes those "
                    "for the base level. Drop these rows, and fit again"
                )
        rows = rows.take(self.is_kept).recoded(design.variables)
        if not self._whole(design).is_built_from(design, rows):
            raise ValueError("the values or the order of the rows differ")
        return Source(reader, rows, design), frame

    def _without_data(self, written: Written) -> tuple[Source, Table] | None:
        """The variables are read out of the columns, and the plain ones make up the table."""
        names = [*map(str, self.columns)]
        with contextlib.suppress(ValueError, KeyError, SyntaxError):
            reader, design = written.layout(names, None, self.namespace)
            if source := self._whole(design).source(reader, design):
                return source, self._plain(source)
        return None

    def _plain(self, source: Source) -> pd.DataFrame:
        rows, found = source.rows, {}
        assert isinstance(rows, Rows) and source.reader is not None
        for name, variable in rows.variables.items():
            text = source.reader.sources[name]
            word = expressions.word_for(text)
            if word in expressions.names_used(text) and variable.is_factor:
                levels = pd.Index(variable.levels, dtype=object)
                found.setdefault(word, pd.Categorical.from_codes(rows.codes[name], levels))
            elif word in expressions.names_used(text):
                found[word] = rows.numerics[name][:, 0]
        source.reader.columns = list(found)
        return pd.DataFrame(found, np.flatnonzero(self.is_kept)).reindex(range(len(self.is_kept)))

    def _of_columns(self) -> tuple[Source, Table] | None:
        """An engine's matrix has its spec. Else each column that the user gave is a term."""
        numbers = self.columns.set_axis(np.flatnonzero(self.is_kept)).reindex(
            range(len(self.is_kept))
        )
        with contextlib.suppress(ValueError, KeyError, TypeError):
            (only,) = self.given
            built = replace(Built.of(self.columns), spec=Built.of(only).spec)
            if (found := built.recalled(self.namespace, False)) and (
                source := built.source(*found)
            ):
                return source, None
        for tables in (self.given, [numbers]):
            with contextlib.suppress(ValueError, KeyError, TypeError):
                frame = pd.concat(
                    [pd.DataFrame(t).reset_index(drop=True) for t in tables], axis=1
                ).rename(columns=str)
                return self._rebuilt(*design_of_columns(frame), frame)
        return None

    @cached_property
    def _own(self) -> Source | None:
        """The recovered source, less an intercept that stands for absorbed effects."""
        source = self._recovered and self._recovered[0]
        if source is None or source.design is None or self.intercept is None:
            return source
        blocks = [
            b
            for i, b in enumerate(source.design.blocks)
            if i != source.design.block_of_column[self.intercept]
        ]
        return replace(source, design=Design.of_blocks(blocks, source.design.variables))

    @cached_property
    def _numbers(self) -> pd.DataFrame:
        """The columns of `_own`, under the best names that are known."""
        columns = self.columns.iloc[
            :, [i for i in range(self.columns.shape[1]) if i != self.intercept]
        ]
        design = self._own and self._own.design
        return columns.set_axis(design.columns, axis=1) if design else columns.rename(columns=str)

    @cached_property
    def built(self) -> Built:
        kept = self._numbers.loc[:, self._numbers.columns.isin(self.kept_names)]
        return replace(
            Built.of(kept),
            formula=self.written and self._own and self._own.reader and self._own.reader.text,
            frame=self._recovered and self._recovered[1],
            dropped=np.flatnonzero(~self.is_kept).tolist(),
        )

    @property
    def spare(self) -> Collection[str]:
        return [name for name in self._numbers if name not in self.built.names]

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        if self._own is None:
            return None
        assert self._own.reader is not None and self._own.design is not None
        reader, design = copy.copy(self._own.reader), self._own.design
        if self.data is None:  # `np.log(x)` stands for itself, if nothing else uses the lost x.
            inputs = {name: expressions.inputs(text) for name, text in reader.sources.items()}
            uses = Counter(column for own in inputs.values() for column in own)
            reader.sources = reader.sources | {
                name: f"Q({variable.word!r})"
                for name, variable in design.variables.items()
                if not variable.is_factor
                and all(uses[column] == 1 for column in inputs[name])
                and inputs[name].isdisjoint(reader.columns)
                and self.written
            }
        return reader, design

    def formula_source(self) -> Source | None:
        return self._own and self.attach(self._own)

    @property
    def refusal(self) -> str:
        if self._own is None and self.written:
            return (
                f"linearmodels keeps no data, and the variables of this {self.name} cannot be told "
                "from its columns. Give its data too: data=df"
            )
        return super().refusal

    @property
    def hints(self) -> tuple[str, ...]:
        return ()

    def source(self) -> Source:
        """Columns that add up to a constant are no fault beside effects: see `intercept`."""
        source, numbers, hints = self._own if self.written else None, self._numbers, self.hints
        if self.intercept is None and self.restores_constant:
            base = _part_of_constant(numbers.to_numpy(dtype=float))
            hints += (
                f"{numbers.columns[base]} and other columns add up to a constant, which linearmodels "
                "takes for the intercept. It is left out here, as a base level would be.",
            )
            source, numbers = (
                source and _without_base(source, base),
                numbers.drop(columns=numbers.columns[base]),
            )
        if source is None:
            bare = Built.of(numbers)
            source = matrix_source(bare.matrix, bare.names, not self.absorbs_constant)
        return self.attach(replace(source, hints=hints))

    def attach(self, source: Source) -> Source:
        suffix = self.written.effects if self.written else ""
        positions = None if self.is_kept.all() else np.flatnonzero(self.is_kept)
        return replace(source, suffix=suffix, writes_intercept=True, positions=positions)

    @cached_property
    def scale(self) -> Scale:
        dependent = self.model.dependent
        return Scale(response=str((dependent.vars if self.is_panel else dependent.cols)[0]))

    @property
    def restores_constant(self) -> bool:
        """Whether it adds the means back once it has taken out the effects, and so fits a constant."""
        return False

    def regression(self) -> Regression:
        """The library's last one, with a column for each of its coefficients."""
        raise NotImplementedError

    def covariance(self, regression: Regression, values: Floats) -> Floats:
        """The fit's kind of covariance for another regression, from a copy of its estimator."""
        raise NotImplementedError

    @property
    def root_weights(self) -> Floats:
        weights = self.model.weights
        return np.sqrt(np.ravel(weights.values2d if self.is_panel else weights.ndarray))

    @property
    def _places(self) -> list[int]:
        """Where the columns of `built` are among the fit's."""
        place = {name: i for i, name in enumerate(self.kept_names)}
        return [place[name] for name in self.built.names]

    def estimates(self) -> Estimates | None:
        if self.fit is None:
            return None
        own = np.ix_(self._places, self._places)
        try:
            with quietly():
                covariance = self.fit.cov.to_numpy()
        except np.linalg.LinAlgError:
            covariance = np.full((len(self.fit.params),) * 2, math.nan)
        kind = str(private(self.fit, "_cov_type")).lower().removesuffix(" cov")
        return Estimates(
            self.fit.params.to_numpy()[self._places],
            covariance[own],
            self.built.names,
            float(self.fit.df_resid) if private(self.fit, "_debiased") else math.inf,
            ""
            if kind in ("unadjusted", "homoskedastic")
            else kind.replace("fama-macbeth", "Fama-MacBeth"),
            inverted(self.regression().information)[own],
            float(self.fit.s2),
            pearson=float(self.fit.s2),
            deviance=float(self.fit.resid_ss),
            df_resid=float(self.fit.df_resid),
            remarks=tuple(self._unnamed()),
        )

    def _unnamed(self) -> list[str]:
        variables = self.recalled[1].variables.values() if self.recalled else ()
        words = [
            v.word for v in variables if any(isinstance(level, StandIn) for level in v.levels or ())
        ]
        return [
            f"linearmodels keeps no data, so a level of {listing(words)} that no column is named "
            "after has a stand-in in brackets for its name. Give data= for the real names."
        ] * bool(words)

    def _on(self, basis: Basis) -> Regression:
        """A constant that the library fits beside effects comes last."""
        regression = self.regression()
        regression = replace(regression, columns=regression.columns[:, self._places]).on(basis)
        if not self.restores_constant:
            return regression
        return replace(regression, columns=np.column_stack([regression.columns, self.root_weights]))

    def _summed(self, regression: Regression, rank: int) -> Estimates:
        spared = len(self.fit.params) - regression.columns.shape[1]
        found = regression.summed(float(self.fit.df_resid + spared))
        assert found.bread is not None
        own = slice(rank)
        return replace(
            found,
            values=found.values[own],
            covariance=found.covariance[own, own],
            bread=found.bread[own, own],
        )

    def described(self, basis: Basis) -> Estimates | None:
        own, whole = self.own_estimates, self.regression()
        assert own is not None
        check_columns(basis, self.spare, "linearmodels", whole.instruments is not None)
        with quietly():
            found = own if basis.is_sound else self.on_basis(own, basis)
            n = len(whole.response)
            found = replace(found, log_likelihood=float(-n / 2 * np.log(found.deviance)))
        response = np.ravel(
            self.model.dependent.values2d if self.is_panel else self.model.dependent.ndarray
        )
        return found.unless_exact(response * self.root_weights, np.sqrt([found.deviance]))

    def on_basis(self, own: Estimates, basis: Basis) -> Estimates:
        regression = self._on(basis)
        found = self._summed(regression, basis.rank)
        covariance = self.covariance(regression, regression.solved()[0])[: basis.rank, : basis.rank]
        is_debiased, spared = math.isfinite(own.df), found.df_resid - own.df_resid
        # The library divides by a count that depends on its options, and on the number of columns.
        divisor = (
            own.deviance / own.dispersion + spared * is_debiased if own.dispersion else math.nan
        )
        return replace(
            found,
            covariance=covariance,
            dispersion=found.deviance / divisor,
            df=own.df + spared,
            robust=own.robust,
            remarks=own.remarks,
        )

    def restricted(self, basis: Basis) -> Estimates | None:
        return self._summed(self._on(basis), basis.rank) if self.has_likelihood else None


def _part_of_constant(matrix: Floats) -> int:
    """The first of some columns that add up to a constant."""
    sizes = np.abs(matrix).max(axis=0)
    weights = np.linalg.lstsq(
        matrix / np.where(sizes > 0, sizes, 1), np.ones(len(matrix)), rcond=None
    )[0]
    return int(np.argmax(np.abs(weights) > CANCELLED))


def _without_base(source: Source, column: int) -> Source | None:
    """As if the formula had an intercept, if that column is the first level of a factor."""
    design, reader = source.design, copy.copy(source.reader)
    assert design is not None and reader is not None
    place = int(design.block_of_column[column])
    block, factor = design.blocks[place], design.blocks[place].parts[0]
    variable = design.variables[factor.variable]
    is_first = design.spans[place].start == column and len(block.parts) == 1
    if not (is_first and variable.is_factor and block.width == variable.size):
        return None
    if (
        np.ptp(factor.matrix @ np.ones(block.width))
        or factor.matrix[0, 0] != 1
        or factor.matrix.sum() != block.width
    ):
        return None
    part = indicators(variable, range(1, variable.size), factor.names[1:])
    blocks = [*design.blocks[:place], Block(block.term, (part,)), *design.blocks[place + 1 :]]
    reader.terms = [*reader.engine.parse("1").terms, *reader.terms]
    return replace(source, reader=reader, design=Design(design.terms, blocks, design.variables))
