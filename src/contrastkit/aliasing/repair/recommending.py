"""Choose the one fix that a statistician would take.

It keeps the fit, if that fit is worth keeping. One that has no residual degrees of freedom is not,
and neither is one on the few rows that missing values have left. There the variables at the root
are left out, the rest is audited as a new model, and that model's fit is kept.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from contrastkit.aliasing.diagnosis import faults as kinds
from contrastkit.aliasing.diagnosis.merging import diagnose
from contrastkit.aliasing.diagnosis.roots import (
    DummyTrap,
    Identifiers,
    MadeOfDummies,
    MissingValues,
    Root,
)
from contrastkit.aliasing.diagnosis.saturation import identifiers, residual_df
from contrastkit.aliasing.diagnosis.subsets import knows_every_row, subset
from contrastkit.aliasing.repair.dropping import gaps_to_drop, places_knots
from contrastkit.aliasing.repair.remedies import Repaired, Rewrite, Step
from contrastkit.aliasing.repair.search import Search, steps_for
from contrastkit.aliasing.repair.spelling import Typed
from contrastkit.engines.protocol import Term, variables_of
from contrastkit.errors import ContrastError, DesignError
from contrastkit.rank.design_rank import DesignRank, design_rank

#: A model that is still saturated after so many cuts has simply too many predictors.
_MOST_CUTS = 5


@dataclass(frozen=True)
class Recommendation:
    """A formula that has full rank and residual degrees of freedom, on `n` rows.

    Attributes:
        removed: The steps that change the model. Those of `repaired` come after them.
        dropna: The columns whose missing values must be dropped first.
        moves_knots: Whether to drop them moves the knots of a spline, and so changes the fit.
        shares: The steps that each root calls for.
        rest: The steps that no root calls for.
        was_saturated: Whether the user's model has no residual degrees of freedom.
    """

    repaired: Repaired
    removed: list[Step]
    dropna: list[str]
    moves_knots: bool
    n: int
    shares: dict[Root, Rewrite]
    rest: list[Step]
    was_saturated: bool

    @property
    def keeps_fit(self) -> bool:
        return not (self.removed or self.moves_knots)


def recommend(search: Search, roots: Sequence[Root]) -> Recommendation | None:
    """`search` is that of the user's own model."""
    was_saturated = not residual_df(search.rank)
    with contextlib.suppress(DesignError, ContrastError):
        rank, removed = _worth_fitting(search.rank, roots)
        coded = (root.code for root in roots if isinstance(root, DummyTrap | MadeOfDummies))
        spare = [code.name for code in coded if code]  # The dummies say more than their code.
        if removed or spare:
            search = Search(rank, diagnose(rank) if removed else search.faults, spare)
        search, dropna = _with_dropna(search)
        if search.repaired and not (search.rank.underidentified or _loses_columns(search.rank)):
            shares = dict(_shares(search, roots, removed, bool(dropna)))
            claimed = [step for share in shares.values() for step in share.steps]
            rest = [s for s in removed + search.repaired.rewrite.steps if s not in claimed]
            moves_knots = bool(dropna) and places_knots(search.reader)
            n = search.rank.moments.tally.n
            return Recommendation(
                search.repaired, removed, dropna, moves_knots, n, shares, rest, was_saturated
            )
    return None


def _loses_columns(rank: DesignRank) -> bool:
    loss = rank.panel_loss
    return bool(loss and (loss.lost or len(loss.periods) == loss.n_levels))


def _worth_fitting(rank: DesignRank, roots: Sequence[Root]) -> tuple[DesignRank, list[Step]]:
    """The model without what is at the root, and what was left out of it."""
    if rank.moments.source.synthetic:
        return rank, []
    start, cuts = rank, [(name,) for root in roots for name in _at_root(root, rank)]
    every: list[tuple[str, ...]] = [*dict.fromkeys(cuts), *_lost_terms(rank)]
    for _ in range(_MOST_CUTS + 1):
        rank = _without(start, every) if every else start
        named = [(v.name,) for v in identifiers(rank) if v.name in rank.moments.own.variables]
        if residual_df(rank) > 0 and not (every and named):
            variables = start.moments.own.variables
            return rank, [Step("remove", tuple(variables[n].word for n in cut)) for cut in every]
        every += named or _widest(rank)
    raise DesignError("There are too many predictors.")


def _at_root(root: Root, rank: DesignRank) -> list[str]:
    own = rank.moments.own.variables
    if isinstance(root, Identifiers):
        return [factor.name for factor in root.sizes if factor.name in own]
    if not isinstance(root, MissingValues):
        return []
    # To give up much of the model is no bargain, if no more is lost than a few levels.
    is_mild = all(isinstance(fault, kinds.UnusedLevels) for fault in root.faults)
    is_dear = is_mild and len(root.costliest) > max(3, len(own) / 4)
    is_needed = root.is_heavy and 4 * root.won >= root.n and not is_dear
    if not residual_df(rank):  # A row or two more would not help, unless they are what is lacking.
        is_lacking = any(isinstance(fault, kinds.TooFewRows) for fault in root.faults)
        is_needed |= is_lacking or 10 * root.won >= root.n
    return [variable.name for variable in root.costliest] if is_needed else []


def _lost_terms(rank: DesignRank) -> list[tuple[str, ...]]:
    """Those of which a panel estimator can use no column."""
    if not (rank.panel_loss and rank.panel_loss.lost):
        return []
    lost, by_term = {*rank.own_null.aliased.tolist()}, rank.moments.own.columns_by_term()
    return [t.variables for t, columns in by_term.items() if t.variables and lost >= {*columns}]


def _widest(rank: DesignRank) -> list[tuple[str, ...]]:
    """The term that uses up the most rows. Of interactions of one column, no one is to blame."""
    design, room = rank.moments.own, rank.moments.tally.n - max(rank.absorption.rank, 1)
    sizes = {t.variables: (len(c), len(t.variables)) for t, c in design.columns_by_term().items()}
    width, degree = max(sizes.values())
    if len(design.variables) >= room or width == degree == 1:
        raise DesignError("There are more predictors than rows.")
    widest = [names for names, size in sizes.items() if size == (width, degree)]
    return widest if width == 1 else widest[-1:]


def _without(rank: DesignRank, cuts: Sequence[tuple[str, ...]]) -> DesignRank:
    """The model without the terms that contain any of these sets of variables."""
    source, reader = rank.moments.source, rank.moments.source.reader
    assert reader is not None
    terms = [t for t in reader.terms if not any({*cut} <= {*t.variables} for cut in cuts)]
    texts = {name: reader.engine.spell(name) for name in variables_of(terms)}
    text = Typed(reader).formula({term: term.variables for term in terms}, texts, ())
    if not text or (source.instruments and not {*source.instruments.endogenous} <= {*terms}):
        raise DesignError("It cannot be written.")
    beside = [t for t in source.terms if t not in rank.moments.own.terms]
    beside += source.instruments.terms if source.instruments else ()
    needed = variables_of([*terms, *reader.response, *beside])
    unused = rank.moments.own.variables.keys() - {*needed}
    if unused & rank.moments.tally.dropped.keys() and not knows_every_row(rank.moments):
        raise DesignError("Rows would come back of which too little is known.")
    fewer = subset(source, _with_intercept(rank, terms), unused)
    assert fewer.reader is not None
    fewer.reader.text = text if reader.text else None
    return design_rank(fewer, rank.tolerance)


def _with_intercept(rank: DesignRank, terms: list[Term]) -> list[Term]:
    """A model that absorbs a constant has lost the intercept that its factors were coded beside."""
    source, reader = rank.moments.source, rank.moments.source.reader
    if reader is None or source.absorbed is None or not all(term.variables for term in terms):
        return terms
    written = type(reader.engine)().parse(reader.text or "1", reader.columns).terms
    return [term for term in written if not term.variables] + terms


def _with_dropna(search: Search) -> tuple[Search, list[str]]:
    """The search on the complete rows alone, if that gives a better formula.

    With the others gone, a level that had no other rows is gone too, and a variable can be left
    out without bringing back its incomplete rows.
    """
    rank, plain = search.rank, search.repaired
    has_lost_level = any(isinstance(f, kinds.UnusedLevels) and f.lost for f in search.faults)
    if plain and not has_lost_level and all(s.action == "leave_out" for s in plain.rewrite.steps):
        return search, []
    if not (columns := gaps_to_drop(rank.moments)):
        return search, []
    terms = _with_intercept(rank, search.reader.terms)
    try:
        complete = design_rank(subset(rank.moments.source, terms, (), columns), rank.tolerance)
    except (DesignError, ContrastError):  # The base of a coding may be among the levels that go.
        return search, []
    other = Search(complete, diagnose(complete), search.spare)
    if other.repaired is None or (plain and plain.formula == other.repaired.formula):
        return search, []
    return other, list(dict.fromkeys(columns.values()))


def _shares(
    search: Search, roots: Sequence[Root], removed: list[Step], drops: bool
) -> Iterator[tuple[Root, Rewrite]]:
    assert search.repaired is not None
    steps, formula = search.repaired.rewrite.steps, search.repaired.formula
    unclaimed = removed
    for root in roots:
        again = [] if root.is_lack_of_rows else removed
        # To drop the incomplete rows is all that a level needs which has only lost its rows.
        left = [
            f for f in root.faults if not (drops and isinstance(f, kinds.UnusedLevels) and f.lost)
        ]
        if own := _removed_for(root, unclaimed) or _removed_for(root, again):
            unclaimed = [step for step in unclaimed if step not in own]
            yield root, Rewrite(own, formula)
        elif own := [s for s in steps if any(s in steps_for(f, steps) for f in left)]:
            yield root, replace(search.rewrite(own, root.faults), is_arbitrary=False)


def _removed_for(root: Root, removed: list[Step]) -> list[Step]:
    if isinstance(root, MissingValues | Identifiers):
        variables = root.costliest if isinstance(root, MissingValues) else root.sizes
        return [step for step in removed if step.words in [(v.word,) for v in variables]]
    if isinstance(root.faults[0], kinds.TooFewRows | kinds.LostToEstimator):
        return removed
    return [step for step in removed if any({*step.words} <= {*f.words} for f in root.faults)]
