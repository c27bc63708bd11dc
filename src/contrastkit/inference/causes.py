"""Say why a mean is not estimable, or why a term has lost degrees of freedom."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from contrastkit.algebra.arrays import Floats, Ints
from contrastkit.algebra.tolerances import CANCELLED
from contrastkit.codings.levels import level_text
from contrastkit.display.text import count, listing
from contrastkit.engines.protocol import Term
from contrastkit.inference.fits import Fit
from contrastkit.inference.layout import Cells, Layout, numbered

NO_VARIANCE = "the fit gives it no variance, as with too few rows or clusters, or separation"
_MOST_CELLS = 3


class Causes:
    """Causes go by terms and by what the rows show, so that they read alike under any coding."""

    def __init__(self, fit: Fit, layout: Layout) -> None:
        self.fit, self.layout, design = fit, layout, fit.design
        self._vectors = sparse.csc_matrix(fit.space.null_space.vectors)
        blocks, starts = design.block_of_column[fit.columns], self._vectors.indptr
        #: The terms in each dependency, without their margins, which depend on the coding.
        self._ties: list[tuple[Term, ...]] = []
        for start, stop in itertools.pairwise(starts):
            used = np.unique(blocks[self._vectors.indices[start:stop]])
            terms = dict.fromkeys(design.blocks[i].term for i in used)
            self._ties.append(tuple(t for t in terms if not any(fit.contains(u, t) for u in terms)))

    def of_term(self, term: Term, margins_too: bool) -> str:
        """With `margins_too`, what is wrong with an interaction is wrong with its margins."""
        found = []
        for tie in dict.fromkeys(self._ties):
            if any(u == term or (margins_too and self.fit.contains(u, term)) for u in tie):
                found += self._of_tie(tie)
        if not found:
            found = [cause for tie in dict.fromkeys(self._ties) for cause in self._of_tie(tie)]
        return joined(found)

    def of_means(self, targets: Cells, weights: Floats) -> list[str]:
        """For targets that are not estimable, given with their weights."""
        gaps, sizes = np.abs(weights @ self._vectors), np.abs(weights) @ abs(self._vectors)
        broken = gaps >= np.minimum(CANCELLED * sizes, gaps.max(axis=1, keepdims=True))
        found: list[list[str]] = [[] for _ in weights]
        for tie in dict.fromkeys(self._ties):
            own = [i for i, other in enumerate(self._ties) if other == tie]
            hit = np.flatnonzero((broken & (gaps > 0))[:, own].any(axis=1))
            if len(hit):
                empty = self._empty_in(tie, targets.take(hit).alone())
                general = [] if all(empty) else self._of_tie(tie)
                for i, text in zip(hit, empty):
                    found[i] += [text] if text else general
        return [joined(causes) for causes in found]

    def _factors(self, term: Term) -> list[str]:
        words = (self.fit.word(name) for name in term.variables if name in self.fit.rows.codes)
        return [word for word in dict.fromkeys(words) if word in self.layout.rows]

    def _empty_in(self, tie: Sequence[Term], targets: Cells) -> list[str]:
        """For each target, the empty cells of these terms that it averages over."""
        texts = [""] * len(targets)
        for term in tie:
            own = self._factors(term)
            for names in (*(self.layout.parents[name] for name in own), own):
                if len(names) > 1:
                    cells, listed = self.layout.spread(targets, names)
                    cells = cells.take(~self.layout.has_rows(cells, names))
                    said = {
                        target: self._no_rows(cells.take(cells.targets == target), names)
                        for target in np.unique(cells.targets)
                    }
                    texts = [text or said.get(i, "") for text, i in zip(texts, listed)]
        return texts

    def _no_rows(self, cells: Cells, names: Sequence[str]) -> str:
        cells, texts = cells.distinct(names)[0], []
        for i in range(min(len(cells), _MOST_CELLS)):
            levels = (self.layout.axes[name].levels[cells.codes[name][i]] for name in names)
            texts.append(listing(f"{name} = {level_text(v)}" for name, v in zip(names, levels)))
        rest = len(cells) - len(texts)
        return "no row has " + ", or ".join(texts) + f" ({count(rest, 'more cell')})" * bool(rest)

    def _of_tie(self, tie: Sequence[Term]) -> list[str]:
        word, found = self.fit.design.word_for, []
        for term in tie:
            for other in tie:
                if other != term and (relation := self._relation(term, other)):
                    found.append(relation)
        if found:
            return found
        if len(tie) > 1:
            return [f"{listing(map(word, tie))} cannot be told apart"]
        (term,) = tie
        names = self._factors(term)
        if len(names) > 1:
            cells = self.layout.targets(names)
            if len(empty := cells.take(~self.layout.has_rows(cells, names))):
                return [self._no_rows(empty, names)]
        if numerics := [name for name in term.variables if name not in self.fit.rows.codes]:
            numbers = ":".join(map(self.fit.word, numerics))
            if names:
                return [f"{numbers} varies too little within some level of {':'.join(names)}"]
            if all(np.ptp(self.fit.rows.numerics[name], axis=0).max() == 0 for name in numerics):
                return [f"{numbers} is constant"]
            return [f"the columns of {numbers} depend on each other, or add up to a constant"]
        # What is left comes of unused levels, which are no part of any answer, or of nesting.
        return [f"{a} is nested in {b}" for a in names for b in self.layout.within[a] if b in names]

    def _relation(self, term: Term, other: Term) -> str:
        """How the cells of `other`, a term of factors alone, determine the variables of `term`."""
        rows, word = self.fit.rows, self.fit.design.word_for
        if not all(name in rows.codes for name in other.variables):
            return ""
        cells, examples = numbered((rows.codes[name] for name in other.variables), rows.n)
        values: list[Floats | Ints] = [(rows.numerics | rows.codes)[n] for n in term.variables]
        if not all((column[examples][cells] == column).all() for column in values):
            return ""
        if not all(name in rows.codes for name in term.variables):
            return f"{word(term)} is constant within {word(other)}"
        if len(numbered(values, rows.n)[1]) < len(examples):
            return f"{word(other)} is nested in {word(term)}"
        return f"{listing(sorted([word(term), word(other)]))} group the rows alike"


def joined(causes: Iterable[str]) -> str:
    return listing(dict.fromkeys(filter(None, causes)), 4, "; ", "; ")
