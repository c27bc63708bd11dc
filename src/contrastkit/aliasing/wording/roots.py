"""The title, message and details of each kind of root. Its symptoms get a clause each."""

from __future__ import annotations

import functools
from collections.abc import Sequence

from contrastkit.aliasing.diagnosis import faults, roots
from contrastkit.aliasing.diagnosis.faults import CellLevels, Fault
from contrastkit.aliasing.wording.clauses import clause
from contrastkit.aliasing.wording.equations import equation
from contrastkit.aliasing.wording.statements import Statement, cell_text, few, state
from contrastkit.display.text import count, listing


@functools.singledispatch
def state_root(root: roots.Root) -> Statement:
    """Several faults of one kind, or of one factor that determines other variables."""
    first, words = root.faults[0], list(dict.fromkeys(w for f in root.faults for w in f.words))
    if all(isinstance(fault, faults.Nested) and fault.is_same for fault in root.faults):
        pairs = (listing(fault.words) for fault in root.faults)
        return Statement(
            f"{len(root.faults):,} factors repeat others",
            f"These split the rows into the same groups: {few(pairs, 6, '; ', '; ')}.",
        )
    if first.inner:
        inner, others = first.inner.word, [word for word in words if word != first.inner.word]
        return Statement(
            f"{inner} determines {few(others, 3)}",
            f"Within a level of {inner}, there is only one value of each of {few(others, 12)}. "
            f"So their effects cannot be estimated beside those of {inner}.",
            {"inner": inner},
        )
    if isinstance(first, faults.Constant):
        message = f"{few(words, 12)} never vary, so they have no effects that can be estimated."
        return Statement(f"Constant: {few(words, 4)}", message)
    if isinstance(first, faults.UnusedLevels):
        message = f"Some levels are coded, yet {listing(map(clause, root.faults), 4, '; ', '; ')}."
        return Statement(f"Unused levels of {few(words, 4)}", message)
    if isinstance(first, faults.NearTie):
        rest = (fault for fault in root.faults[1:] if isinstance(fault, faults.NearTie))
        others = [fault.design.columns[fault.column] for fault in rest]
        message = f"{state(first).message} The same holds of {listing(others, 6)}."
        return Statement(f"Nearly collinear: {few(words, 4)}", message)
    ties = [
        (f.basis, tie) for f in root.faults if isinstance(f, faults.Collinear) for tie in f.ties
    ]
    texts = [equation(basis, tie, most=5) for basis, tie in ties[:4]]
    more = f"; and {count(len(ties) - 4, 'more equation')}" if len(ties) > 4 else ""
    return Statement(
        f"Collinear: {len(ties):,} columns are made from others",
        f"In every row, {'; '.join(texts)}{more}. So these effects cannot be told apart.",
    )


@state_root.register
def _missing_values(root: roots.MissingValues) -> Statement:
    lost = (w for f in root.faults if isinstance(f, faults.UnusedLevels) for w in f.lost)
    blamed = [word for word in dict.fromkeys(lost) if word in root.gaps and not root.is_heavy]
    words = sorted(blamed, key=list(root.gaps).index) or list(root.gaps)
    first, *others = words[:3]
    gaps = [f"{first} is missing in {count(root.gaps[first], 'row')}"]
    gaps += [f"{word} in {root.gaps[word]:,}" for word in others]
    rest = f" ({len(words):,} variables have gaps)" if len(words) > 3 else ""
    large = [word for word in words if 2 * root.gaps[word] >= root.gaps[first]]
    where = few(large, 2)
    if root.is_heavy:
        title, link = f"Missing values in {where} leave only {count(root.n, 'row')}", "also causes"
    else:
        title, link = f"Missing values in {where} cost rows that the model needs", "causes"
    places = f" (at position {listing(root.positions)}, counting from 0)" if root.positions else ""
    return Statement(
        title,
        f"{listing(gaps)}{rest}{places}, and a row with a missing value is left out. "
        f"That {link}: {_symptoms(root.faults)}.",
        {
            "variables": list(dict.fromkeys([*(v.word for v in root.costliest), *words])),
            "missing": root.gaps,
            "n_rows_given": root.total,
            "leave_out": [variable.word for variable in root.costliest],
            "rows_won": root.won,
            "positions": root.positions,
        },
    )


def _symptoms(found: Sequence[Fault]) -> str:
    crowded = [fault for fault in found if isinstance(fault, faults.TooFewRows)]
    unused = [fault for fault in found if isinstance(fault, faults.UnusedLevels)]
    texts = [*map(clause, crowded)]
    texts += (
        [f"{len(unused):,} factors have levels with no rows"] if unused[2:] else map(clause, unused)
    )
    texts += [clause(fault) for fault in found if fault not in crowded and fault not in unused]
    return few(dict.fromkeys(texts), 3, "; ", "; ")


@state_root.register
def _identifiers(root: roots.Identifiers) -> Statement:
    sizes = {factor.word: size for factor, size in root.sizes.items()}
    is_plural, is_exact = len(sizes) > 1, min(sizes.values()) == root.n
    levels = listing((f"{word} has {size:,} levels" for word, size in sizes.items()), 3)
    if is_plural and len({*sizes.values()}) == 1:
        levels = f"Each has {max(sizes.values()):,} levels"
    others = dict.fromkeys(w for fault in root.faults for w in fault.words if w not in sizes)
    lost = f" No effect of {few(others, 4)} can be estimated beside that." if others else ""
    return Statement(
        f"{few(sizes, 4)} {'name' if is_plural else 'names'} the rows",
        f"{levels}, for {count(root.n, 'row')}. So {'each' if is_plural else 'it'} alone fits "
        f"{'every' if is_exact else 'nearly every'} row exactly, and explains nothing.{lost}",
        {"variables": list(sizes), "n_levels": sizes},
    )


@state_root.register
def _shared_level(root: roots.SharedLevel) -> Statement:
    groups: dict[object, list[str]] = {}
    for word, level in root.levels.items():
        groups.setdefault(level, []).append(word)
    commonest = max(groups, key=lambda level: len(groups[level]))
    marks = (f"{level!r} in {few(words, 6)}" for level, words in groups.items())
    subject = f"{commonest!r} marks" if len(groups[commonest]) > 1 else "One level of each marks"
    return Statement(
        f"{subject} the same rows in {len(root.levels):,} factors",
        f"The same {count(root.n, 'row')}, and no others, have {listing(marks, 4, ', and ')}. "
        "So only one factor can have a coefficient for those rows.",
        {"variables": list(root.levels), "levels": root.levels, "n_rows": root.n},
    )


@state_root.register
def _lone_rows(root: roots.LoneRows) -> Statement:
    (position, levels), *others = root.rows.items()
    title = f"The row at position {position} has levels that no other row has"
    message = f"Counting from 0, only the row at position {position} has {_levels_text(levels)}."
    question = "Is it a second header, a total or a footnote?"
    if others:
        title = f"{len(root.rows):,} rows each have levels that no other row has"
        places = listing((other for other, _ in others), 6)
        message += f" {'Others are' if others[1:] else 'Another is'} at position {places}."
        question = "Is any a second header, a total or a footnote?"
    effect = "If not, such a row is fitted exactly, and its levels cannot be told apart."
    if root.texts:
        effect = f"It makes the numbers in {listing(root.texts, 4)} count as text."
    return Statement(
        title,
        f"{message} {question} {effect}",
        {"position": position, "positions": list(root.rows), "levels": list(root.rows.values())},
    )


@state_root.register
def _repeated_column(root: roots.RepeatedColumn) -> Statement:
    first, *others = root.faults[0].words
    copies = f"{listing(others)} has the name of {first}, with a number added, and the same values"
    if not others:
        copies = f"The data have several columns named {first}, with the same values"
    return Statement(
        f"Repeated column name: {first}",
        f"{copies}. The column has probably been joined or read twice.",
        state(root.faults[0]).details,
    )


def _levels_text(levels: CellLevels) -> str:
    if len(levels) <= 4:
        return cell_text(levels)
    return listing((f"{word} = {level}" for word, level in levels.items()), 3)


@state_root.register
def _dummy_trap(root: roots.DummyTrap) -> Statement:
    fault, words, tie = root.faults[0], [dummy.word for dummy in root.dummies], ""
    if isinstance(fault, faults.Collinear) and len(words) <= 4 and not root.code:
        tie = f" ({equation(fault.basis, fault.ties[0])})"
    code = f" {root.code.word} is the same variable, as one column of numbers." if root.code else ""
    return Statement(
        f"The dummies {few(words, 4)} cover every row",
        f"Every row has a 1 in exactly one of these {len(words):,} columns, so they add up to a "
        f"constant{tie}. One must be the base, with no column.{code}",
        {"dummies": words},
    )


@state_root.register
def _made_of_dummies(root: roots.MadeOfDummies) -> Statement:
    word = root.code.word
    dummies = dict.fromkeys(each for fault in root.faults for each in fault.words if each != word)
    also = " Those columns are also tied to each other." if root.faults[1:] else ""
    tie = f"{word} is the same weighted sum of these columns of 0 and 1, and perhaps a constant"
    fault = root.faults[0]
    if isinstance(fault, faults.Collinear) and len(dummies) <= 4 and not also:
        tie = equation(fault.basis, fault.ties[0])
    return Statement(
        f"{word} is made of the dummies {few(dummies, 4)}",
        f"In every row, {tie}. So the effect of {word} cannot be estimated beside theirs.{also}",
    )
