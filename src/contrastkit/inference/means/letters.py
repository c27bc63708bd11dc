"""A compact letter display: means that share a letter do not differ."""

from __future__ import annotations

import string

import numpy as np

from contrastkit.algebra.arrays import Floats, Ints, Mask
from contrastkit.errors import DesignError
from contrastkit.inference.means.adjustments import Family
from contrastkit.inference.means.contrasts import check_number, contrasts_for, number_of
from contrastkit.inference.means.weights import Means


def letters_of(means: Means, values: Floats, alpha: float) -> list[str]:
    """Those of each family of means, with "a" for its lowest value."""
    letters, families = [""] * len(means), means.families()
    check_number(sum(number_of("pairwise", len(members)) for members in families))
    for members in (members[np.argsort(values[members])] for members in families):
        differs, is_known = _differences(means, members, alpha)
        is_known &= ~np.isnan(values[members])
        for letter, group in zip(string.ascii_letters, _groups(differs[is_known][:, is_known])):
            for i in members[is_known][group]:
                letters[i] += letter
    return letters


def _differences(means: Means, members: Ints, alpha: float) -> tuple[Mask, Mask]:
    """Which pairs differ, and which means have a test against every other that has letters."""
    k = len(members)
    p_values = np.ones((k, k))
    if k > 1:
        contrasts = contrasts_for("pairwise", range(k), False).on(members, len(means))
        found = means.estimated(contrasts)[0]
        statistics = np.where(found.errors == 0, 0, found.values / found.errors)
        pairs = np.tril_indices(k, -1)
        p_values[pairs] = p_values[pairs[::-1]] = Family("tukey", k).p_values(statistics, found.dfs)
    is_known = np.ones(k, dtype=bool)
    while (gaps := np.isnan(p_values)[:, is_known].sum(axis=1) * is_known).any():
        is_known[gaps == gaps.max()] = False
    return p_values < alpha, is_known


def _groups(differs: Mask) -> list[Mask]:
    """Largest sets of means in which no two differ, enough of them to hold every such pair."""
    is_open, groups = ~differs, list[Mask]()
    while is_open.any():
        first, second = np.argwhere(is_open)[0]
        group, fits = np.zeros(len(differs), dtype=bool), ~differs[first] & ~differs[second]
        # Means that still lack a letter in common with the first are taken before the others.
        for i in np.argsort(~is_open[first], kind="stable"):
            if fits[i]:
                group[i], fits = True, fits & ~differs[i]
        groups.append(group)
        is_open = is_open & ~np.outer(group, group)
        if len(groups) > len(string.ascii_letters):
            raise DesignError(
                f"These means need more than {len(string.ascii_letters)} letters. Choose some "
                "levels with at=, or read the comparisons from compare."
            )
    return groups
