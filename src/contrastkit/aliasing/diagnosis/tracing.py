"""Trace each dependency to the fewest variables whose observed values force it.

Hold some variables at the combinations of values that the data have, and let all the others vary
freely. The dependencies that survive are the doing of the held variables. In `a*b + x`, with one
cell of `a:b` empty: holding nothing, `a` or `b` leaves none, and holding both leaves one. So the
cause lies in `a` and `b` together, whatever their codings. A tie is a set of variables that
forces something which no tie before it does, and which cannot lose a member.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints, Matrix, unit_columns
from contrastkit.design.structure import Design
from contrastkit.engines.protocol import Term
from contrastkit.rank.echelon import combined, less
from contrastkit.rank.null_space import NullSpace
from contrastkit.rank.probes import Held, Margin, Probes, Spellings

#: After trying this many sets of variables, a search calls all that is left one tie.
_MOST_SETS = 400
#: A set costs the cube of the number of dependencies. With more than this many, in a design that
#: has too few rows anyway, fewer sets are tried on them all, but at least so many.
_MANY_DEPENDENCIES, _FEWEST_SETS = 600, 8
#: So few variables are searched in full, whatever the shape of the design.
_FEW = 12


@dataclass(frozen=True)
class Tie:
    """Some variables, and what their observed values force.

    Attributes:
        columns: The aliased columns that it costs.
        vectors: The dependencies that it forces, sparse.
    """

    held: Held
    columns: Ints
    vectors: Matrix


def crossing(terms: Iterable[Term], held: Sequence[Spellings]) -> list[Term]:
    """The terms that have all these variables, in any spelling."""
    return [term for term in terms if all({*names} & {*term.variables} for names in held)]


def trace_ties(
    design: Design, null: NullSpace, margin: Margin, n: int, tolerance: float
) -> list[Tie]:
    spellings = _spellings(design)
    of_block = [frozenset(spellings[p.variable] for p in block.parts) for block in design.blocks]
    bounds, rows = null.vectors.indptr, design.block_of_column[null.vectors.indices]
    blocks = [{*np.unique(rows[start:stop]).tolist()} for start, stop in itertools.pairwise(bounds)]
    supports = [frozenset().union(*(of_block[b] for b in used)) for used in blocks]
    order, ties = list(dict.fromkeys(spellings.values())), []
    for members in _connected(supports):
        used = [design.blocks[b] for b in sorted(set().union(*(blocks[i] for i in members)))]
        if all(b.term.is_absorbed or (len(b.parts) <= 1 and not b.factors) for b in used):
            ties += _among_plain_numerics(design, null, members, n)
        else:
            involved = frozenset().union(*(supports[i] for i in members))
            variables = [variable for variable in order if variable in involved]
            # With more columns than rows, a long dependency says nothing about its variables.
            longest = max(3, n / 2) if design.width > n else design.width
            leads = [supports[i] for i in members if bounds[i + 1] - bounds[i] <= longest]
            terms = [frozenset(map(spellings.__getitem__, b.term.variables)) for b in used]
            probes = Probes(design, null.vectors[:, members], variables, margin, tolerance)
            aliased = null.aliased[members]
            is_crowded = design.width > n and len(members) > _MANY_DEPENDENCIES
            tracer = _Tracer(aliased, _Shortcut(aliased, probes) if is_crowded else probes)
            ties += tracer.ties(
                [*terms, *leads], thorough=design.width <= n or len(variables) <= _FEW
            )
    place = {variable: i for i, variable in enumerate(order)}
    return sorted(ties, key=lambda tie: (len(tie.held), [place[v] for v in tie.held]))


def _among_plain_numerics(design: Design, null: NullSpace, members: list[int], n: int) -> list[Tie]:
    """Here each dependency is as short as it can be, unless it is only there for lack of rows."""
    alike: dict[Held | None, list[tuple[int, Matrix]]] = {}
    twins, spellings = dict[str, tuple[Matrix, float]](), _spellings(design)
    mix = np.random.default_rng(0).standard_normal((2, design.width)) * null.lengths
    mix[:, null.aliased] = 0

    def variables(vector: Matrix) -> Held:
        blocks = np.unique(design.block_of_column[vector.indices])
        return tuple({spellings[p.variable]: None for b in blocks for p in design.blocks[b].parts})

    for i in members:
        vector = null.vectors[:, [i]]
        if vector.nnz > n:  # Two such columns may still be multiples of each other.
            first, second = mix[:, vector.indices] @ vector.data
            twin, size = twins.setdefault(f"{first / second:.7e}", (vector, first))
            if twin is not vector:
                pair = combined(sparse.hstack([vector, twin]), np.array([[1], [-first / size]]))
                vector = pair if pair.nnz == 2 else vector
        key = variables(vector) if vector.nnz <= max(n, 2) else None
        alike.setdefault(key, []).append((null.aliased[i], vector))
    found = ([np.array(c), sparse.hstack(v, "csc")] for c, v in (zip(*g) for g in alike.values()))
    return [Tie(variables(vectors), columns, vectors) for columns, vectors in found]


def _spellings(design: Design) -> dict[str, Spellings]:
    words = Counter(variable.word for variable in design.variables.values())
    same: dict[Hashable, list[str]] = {}
    for name, v in design.variables.items():
        key = (v.word, frozenset(v.levels)) if v.levels and words[v.word] > 1 else name
        same.setdefault(key, []).append(name)
    return {name: tuple(names) for names in same.values() for name in names}


def _connected(supports: Sequence[frozenset[Spellings]]) -> list[list[int]]:
    """Group the dependencies that share a variable, directly or through others."""
    groups: list[tuple[frozenset[Spellings], list[int]]] = []
    for i, support in enumerate(supports):
        touched = [group for group in groups if group[0] & support]
        groups = [group for group in groups if not group[0] & support]
        members = touched[0][1] if touched else []
        members += [j for _, others in touched[1:] for j in others] + [i]
        groups.append((support.union(*(variables for variables, _ in touched)), members))
    return [sorted(members) for _, members in groups]


class _Shortcut:
    """Stands in for the probes of thousands of dependencies.

    Nearly all of those are of an interaction that has more cells than there are rows. Only sets of
    its own variables are tried on them. Other sets are tried on the dependencies of other columns.
    """

    def __init__(self, aliased: Ints, whole: Probes) -> None:
        design, self.whole, self.tried = whole.design, whole, dict[Held, Floats]()
        self.variables, self.vectors = whole.variables, whole.vectors
        self.crossed = [{*b.term.variables} for b in whole.blocks if len(b.factors) > 1]
        is_plain = np.array([len(block.factors) <= 1 for block in design.blocks])
        self.rest = np.flatnonzero(is_plain[design.block_of_column[aliased]])
        options = whole.variables, whole.margin, whole.tolerance
        self.part = (
            Probes(design, whole.vectors[:, self.rest], *options) if len(self.rest) else None
        )

    def forced_by(self, held: Held) -> Floats:
        if held not in self.tried:
            forced = np.zeros((self.vectors.shape[1], 0))
            is_own = any(all(term.intersection(names) for names in held) for term in self.crossed)
            if is_own and _may_try(self.whole):
                forced = self.whole.forced_by(held)
            elif self.part and _may_try(self.part):
                forced = unit_columns(len(forced), self.rest) @ self.part.forced_by(held)
            self.tried[held] = forced
        return self.tried[held]


def _may_try(probes: Probes) -> bool:
    excess = max(probes.vectors.shape[1] / _MANY_DEPENDENCIES, 1)
    return len(probes.tried) < max(_FEWEST_SETS, _MOST_SETS / excess**3)


class _Tracer:
    """The causes of some dependencies. Here a vector is a combination of those dependencies."""

    def __init__(self, aliased: Ints, probes: Probes | _Shortcut) -> None:
        self.aliased, self.probes, self.everything = aliased, probes, tuple(probes.variables)
        #: What the ties so far force, in reduced echelon form, and the last weight of each.
        self.explained = np.zeros((len(aliased), 0))
        self.leads: list[int] = []

    def ties(self, suspects: list[frozenset[Spellings]], thorough: bool) -> Iterator[Tie]:
        """Small sets go first, since they make the clearest causes."""
        everything = self.everything
        sizes = range(3 if len(everything) <= _FEW else 2)
        starts = [held for size in sizes for held in itertools.combinations(everything, size)]
        ordered = sorted({tuple(i for i, v in enumerate(everything) if v in s) for s in suspects})
        starts += [tuple(everything[i] for i in held) for held in sorted(ordered, key=len)]
        for start in [*(held for held in starts if held != everything), *[everything] * thorough]:
            while len(self.probes.tried) < _MOST_SETS and self._is_new(start):
                held = start
                for variable in reversed(start):
                    fewer = tuple(other for other in held if other != variable)
                    held = fewer if self._is_new(fewer) else held
                if held == everything:
                    break
                yield self._take(held)
        if len(rest := np.setdiff1d(np.arange(len(self.aliased)), self.leads)):
            yield Tie(everything, self.aliased[rest], self.probes.vectors[:, rest])

    def _is_new(self, held: Held) -> bool:
        if len(self.leads) == len(self.aliased):
            return False
        return held == self.everything or bool(self._unexplained(held).any())

    def _unexplained(self, held: Held) -> Floats:
        forced = self.probes.forced_by(held)
        used = np.flatnonzero(forced[self.leads].any(axis=1))
        return less(forced, self.explained[:, used], forced[self.leads][used])

    def _take(self, held: Held) -> Tie:
        known, useful = len(self.leads), []
        work = np.asfortranarray(np.hstack([self.explained, self._unexplained(held)]))
        for i in range(known, work.shape[1]):
            if work[:, i].any():
                rows = np.flatnonzero(work[:, i])[:, None]
                lead = int(rows[-1, 0])
                work[:, i] /= work[lead, i]
                others = np.setdiff1d(np.flatnonzero(work[lead]), i)
                weights = work[lead, others][None]
                work[rows, others] = less(work[rows, others], work[rows, i], weights)
                self.leads.append(lead)
                useful.append(i)
        self.explained = work[:, [*range(known), *useful]]
        vectors = combined(
            self.probes.vectors, self.probes.forced_by(held)[:, np.array(useful) - known]
        )
        return Tie(held, self.aliased[sorted(self.leads[known:])], vectors)
