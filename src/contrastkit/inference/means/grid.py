"""Where the variables stand in a marginal mean: numerics at their mean, or as `at` says.

The axes are the columns of the data, so `x`, `np.log(x)` and `I(x**2)` move together, and `year`
moves with `C(year)`. An expression is evaluated by the formula's own engine, at each combination of
the axes that it is made from.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.tolerances import CANCELLED, SUM_ROUND_OFF, VANISHED
from contrastkit.codings.levels import lookalikes, plain, shown
from contrastkit.data.columns import as_numbers
from contrastkit.data.matching import is_array
from contrastkit.data.tables import load
from contrastkit.display.text import listing, suggestion
from contrastkit.engines import expressions
from contrastkit.errors import ContrastError, DesignError
from contrastkit.inference.estimates.fits import Fit
from contrastkit.inference.means.averages import Lookup, axes_of, factor_lookup
from contrastkit.inference.means.layout import Axis, check_cells, factor_axes


class ReferenceGrid:
    """The axes of a fit, and each variable's values on them. `named` axes are to be shown."""

    def __init__(self, fit: Fit, named: Sequence[str], at: Mapping[str, object]) -> None:
        self.fit, self.axes = fit, factor_axes(fit)
        self._columns = _columns_used(fit)
        self._inputs = {name: self._inputs_of(name) for name in fit.design.variables}
        for name, variable in fit.design.variables.items():
            if not variable.is_factor:
                self._add_axes(name)
        for column in at.keys() & {c for inputs in self._inputs.values() for c in inputs}:
            self.axes.setdefault(column, self._axis_of_column(column))
        factors = [name for name, axis in self.axes.items() if axis.codes is not None]
        self._check_names(named, at, factors)
        for name, values in at.items():
            self.axes[name] = self._chosen(name, values)
        self.lookups: dict[str, Lookup] = {}
        for name in fit.design.variables:
            is_factor = name in fit.rows.codes
            self.lookups[name] = self._factor(name, named, at) if is_factor else self._numeric(name)
        used = {*axes_of(self.lookups, self.lookups), *named, *at}
        self.axes = {name: axis for name, axis in self.axes.items() if name in used}

    def values_in_rows(self, name: str) -> Floats | Ints:
        """An axis's level codes, or its numbers, in each row."""
        if (codes := self.axes[name].codes) is not None:
            return codes
        if name in self._columns:
            return as_numbers(self._columns[name].iloc[self.fit.positions])[:, 0]
        own = next(
            n for n in self.fit.rows.numerics if n in self.lookups and self.fit.word(n) == name
        )
        return self.fit.rows.numerics[own][:, 0]

    def slopes(self, name: str) -> dict[str, Lookup]:
        """The derivative in a numeric axis of each numeric variable that depends on it."""
        axis = self.axes.get(name) if isinstance(name, str) else None
        if axis is None or axis.codes is not None or not isinstance(axis.levels[0], float):
            numerics = [
                n
                for n, a in self.axes.items()
                if a.codes is None and isinstance(a.levels[0], float)
            ]
            raise DesignError(
                f"slope must name a number that the model uses, and not {name!r}. It has "
                f"{listing(numerics, 20) or 'none'}.{suggestion(str(name), numerics)}"
            )
        return {
            variable: replace(lookup, table=self._derivative(variable, name))
            for variable, lookup in self.lookups.items()
            if name in lookup.axes and variable not in self.fit.rows.codes
        }

    def _derivative(self, variable: str, name: str) -> Floats:
        """Differences over ever shorter steps, of which the one that has best settled is taken.

        A step stays inside the data if the point does, since a spline has no value outside.
        """
        lookup, known = self.lookups[variable], self.values_in_rows(name)
        if self._is_plain(variable):
            return np.ones_like(lookup.table)
        points, low, high = np.array(self.axes[name].levels), np.nanmin(known), np.nanmax(known)
        steps = 2.0 ** (np.frexp((high - low) or 1.0)[1] - np.arange(6, 44, 2))[:, None]
        is_inside = (low <= points) & (points <= high) & (low < high)
        ends = np.array([points - steps, points + steps])
        ends = np.where(is_inside, ends.clip(low, high), ends)
        values = self._table(variable, self.axes | {name: _at_values([*ends.ravel()])})[0]
        place = lookup.axes.index(name)
        values = np.moveaxis(values, place, 0)
        below, above = values.reshape(*ends.shape, *values.shape[1:])
        widths = (ends[1] - ends[0]).reshape(*ends.shape[1:], *[1] * (values.ndim - 1))
        with np.errstate(all="ignore"):
            slopes = (above - below) / widths
            noise = SUM_ROUND_OFF * (np.abs(above) + np.abs(below)) / widths
            errors = np.nan_to_num(np.abs(np.diff(slopes, axis=0)) + noise[1:], nan=np.inf)
        best = np.take_along_axis(slopes[1:], errors.argmin(axis=0)[None], 0)[0]
        return np.moveaxis(np.where(np.abs(best) > errors.min(axis=0), best, 0), 0, place)

    def _inputs_of(self, name: str) -> list[str]:
        used = expressions.names_used(self.fit.reader.sources[name])
        return [column for column in used if column in self._columns]

    def _is_plain(self, name: str) -> bool:
        """Whether a numeric is a column or a matrix as it stands, and so needs no evaluating."""
        word, source = self.fit.word(name), self.fit.reader.sources[name]
        is_callers = "(" not in source and not self._inputs[name]
        is_name = word != source or expressions.is_plain_name(word)
        return is_name or is_callers

    def _add_axes(self, name: str) -> None:
        values, word = self.fit.rows.numerics[name], self.fit.word(name)
        if self._is_plain(name) and not self._is_time(word):
            if values.shape[1] == 1 and word not in self.axes:
                self.axes[word] = _at_values([self._mean(values[:, 0])])
            return
        for column in self._inputs[name]:
            if column not in self.axes:
                self.axes[column] = self._axis_of_column(column)

    def _is_time(self, word: str) -> bool:
        return word in self._columns and self._columns[word].dtype.kind in "mM"

    def _mean(self, values: Floats) -> float:
        known = ~np.isnan(values)  # An expression may have filled the gaps.
        return float(np.average(values[known], weights=self.fit.counts[known]))

    def _axis_of_column(self, name: str) -> Axis:
        column = self._columns[name].iloc[self.fit.positions]
        if self._is_time(name):
            return _at_values([column.mean()])
        if column.dtype.kind in "iuf":
            return _at_values([self._mean(as_numbers(column)[:, 0])])
        codes, levels = pd.factorize(column, sort=True)
        return Axis.of_factor([*levels, None], np.where(codes < 0, len(levels), codes))

    def _check_names(self, named: Sequence[str], at: Collection[str], factors: list[str]) -> None:
        for name in at:
            if name not in self.axes:
                raise DesignError(
                    f"at names {name!r}, which is not a variable of this model. It has "
                    f"{listing(self.axes, 20) or 'none'}.{suggestion(str(name), self.axes)}"
                )
        for name in named:
            if name not in factors and name not in at:
                hint = suggestion(str(name), factors)
                if name in self.axes:
                    hint = f" It is a number: give it values, as in at={{{name!r}: [1, 2]}}."
                raise DesignError(
                    f"{name!r} is not a factor of this model, which has "
                    f"{listing(factors, 20) or 'none'}.{hint}"
                )

    def _chosen(self, name: str, given: object) -> Axis:
        axis = self.axes[name]
        is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        if isinstance(given, tuple) and given in axis.levels:
            is_several = False
        values = [plain(value) for value in (given if is_several else [given])]  # type: ignore[attr-defined]
        if (
            not values
            or not all(map(pd.api.types.is_hashable, values))
            or len(set(values)) < len(values)
        ):
            raise DesignError(
                f"at must give {name} a value, or a list of different ones: {given!r}."
            )
        if axis.codes is None:
            return _at_values([_checked_value(name, value, axis.levels[0]) for value in values])
        if unknown := [value for value in values if value not in axis.levels]:
            raise DesignError(
                f"at gives {name} the levels {shown(unknown)}, but those fitted are "
                f"{shown(axis.levels)}.{lookalikes(unknown, axis.levels)}"
            )
        return replace(axis, chosen=np.array([axis.levels.index(value) for value in values]))

    def _factor(self, name: str, named: Collection[str], at: Collection[str]) -> Lookup:
        """Beside `x`, the factor `I(x > 0)` follows from it, unless it is asked for itself."""
        inputs, word = {*self._inputs[name]}, self.fit.word(name)
        if inputs and word not in (*inputs, *named, *at) and inputs <= self.axes.keys():
            try:
                return self._evaluated(name)
            except (DesignError, ContrastError):
                if any(self.axes[column].codes is None for column in inputs.intersection(at)):
                    raise
        return factor_lookup(self.fit, name, self.axes)

    def _numeric(self, name: str) -> Lookup:
        fit, word = self.fit, self.fit.word(name)
        values = fit.rows.numerics[name]
        if not self._is_plain(name) or self._is_time(word):
            return self._evaluated(name)
        if word not in self.axes:
            return Lookup((), np.array([self._mean(column) for column in values.T]))
        axis = self.axes[word]
        table = np.array(axis.levels)[:, None] if axis.codes is None else values[axis.examples]
        return Lookup((word,), table)

    def _table(
        self, name: str, axes: Mapping[str, Axis]
    ) -> tuple[Floats | Ints, dict[str, pd.Series]]:
        """A variable at each combination of the axes that it is made from, and those points."""
        inputs = self._inputs[name]
        shape = [len(axes[column].levels) for column in inputs]
        check_cells(shape, inputs)
        grid = np.indices(shape).reshape(len(shape), math.prod(shape))
        points = {c: self._values(c, axes[c], codes) for c, codes in zip(inputs, grid)}
        values = self._replayed(name, points) if inputs else None
        if values is None and name not in self.fit.rows.codes:
            values = self._interpolated(name, points)
        if values is None:
            raise DesignError(
                f"{name} cannot be evaluated at a chosen point: it depends on more than its own "
                "row of the data, or the data have changed since the fit. Use a transform that "
                "remembers, such as center or bs, or compute it as a column first."
                + " If the library keeps no data, give them as data=."
                * self.fit.adapter.takes_data
            )
        return values.reshape(*shape, *values.shape[1:]), points

    def _evaluated(self, name: str) -> Lookup:
        values, points = self._table(name, self.axes)
        is_factor = name in self.fit.rows.codes
        faulty = (values < 0 if is_factor else ~np.isfinite(values).all(axis=-1)).ravel()
        if faulty.any():
            point = (f"{column} = {at.iloc[faulty.argmax()]}" for column, at in points.items())
            raise DesignError(
                f"{name} has no value that the fit knows at {listing(point)}. Choose another "
                "point with at=."
            )
        if not is_factor:  # At the mean, center(x) is 0. Its round-off might not be estimable.
            size = np.abs(self.fit.rows.numerics[name]).mean(axis=0)
            values = np.where(np.abs(values) > VANISHED * size, values, 0)
        return Lookup(tuple(points), values)

    def _values(self, name: str, axis: Axis, codes: Ints) -> pd.Series:
        """Some of an axis's levels, in the column's own type if it is a factor."""
        column = self._columns[name]
        if axis.codes is None:
            return pd.Series(axis.levels).iloc[codes]
        return column.iloc[self.fit.positions[axis.examples[codes]]]

    def _replayed(self, name: str, points: Mapping[str, pd.Series]) -> Floats | Ints | None:
        """The variable at the points, or None unless it depends on its own row alone.

        The points go before the data and after it. `x - x.mean()` then changes the fitted rows, and
        `x.shift()` gives the points two different values.
        """
        fit, n = self.fit, len(next(iter(points.values())))
        columns = {
            column: pd.concat([at, self._columns[column], at], ignore_index=True)
            for column, at in points.items()
        }
        with np.errstate(all="ignore"):
            rows = fit.reader.with_variables([name]).evaluate(load(columns))
        if name in rows.codes:
            values = rows.recoded({name: fit.design.variables[name]}).codes[name]
        else:
            values = rows.numerics[name]
        fitted = fit.rows.codes[name] if name in fit.rows.codes else fit.rows.numerics[name]
        if name in fit.rows.codes and name not in rows.codes:  # A boolean, to formulaic.
            values = values[:, 0].astype(int)
        is_same = _agree(values[n + fit.positions], fitted) and _agree(values[:n], values[-n:])
        return values[:n] if is_same else None

    def _interpolated(self, name: str, points: Mapping[str, pd.Series]) -> Floats | None:
        """The variable at the points if it is a straight line in a column, as a z-score is."""
        if len(points) != 1:
            return None
        ((column, at),) = points.items()
        with contextlib.suppress(ValueError, TypeError):
            known, fitted = as_numbers(self._columns[column]), self.fit.rows.numerics[name]
            known = known[self.fit.positions]
            low, high = known.argmin(), known.argmax()
            if known[high] > known[low]:
                slope = (fitted[high] - fitted[low]) / (known[high] - known[low])
                if _agree(fitted[low] + (known - known[low]) * slope, fitted):
                    return np.asarray(fitted[low] + (as_numbers(at) - known[low]) * slope)
        return None


def _columns_used(fit: Fit) -> dict[str, pd.Series]:
    """Those of the data, and the caller's arrays that have a value for each row."""
    columns = {}
    for name in fit.reader.names_used():
        values: pd.Series = fit.data[name] if name in fit.data else fit.reader.namespace.get(name)
        if is_array(values) and np.shape(values) == (fit.size,):
            columns[name] = pd.Series(values)
    return columns


def _at_values(values: list[Hashable]) -> Axis:
    return Axis(values, None, np.arange(len(values)))


def _checked_value(name: str, value: object, mean: Hashable) -> Hashable:
    """A value for a numeric, which must be of the same kind as its mean."""
    if isinstance(mean, float):
        if pd.api.types.is_number(value) and not isinstance(value, complex):
            number = float(value)  # type: ignore[arg-type]
            if math.isfinite(number):
                return number
        raise DesignError(f"at must give {name} finite numbers, not {value!r}.")
    with contextlib.suppress(ValueError, TypeError):
        if not pd.api.types.is_number(value) and not pd.isna(time := type(mean)(value)):  # type: ignore[call-arg]
            return time
    raise DesignError(f"at must give {name} times such as {mean!r}, not {value!r}.")


def _agree(first: Floats | Ints, second: Floats | Ints) -> bool:
    size = np.abs(np.nan_to_num(second, posinf=0, neginf=0)).max(axis=0)
    return bool(np.isclose(first, second, 0, CANCELLED * size, equal_nan=True).all())
