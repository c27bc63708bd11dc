"""What is lost to the instruments, or to the transformation of a panel estimator."""

from __future__ import annotations

from collections.abc import Iterator

from contrastkit.aliasing.diagnosis.faults import LostToEstimator, Underidentified, json_level
from contrastkit.aliasing.findings import Fix
from contrastkit.aliasing.wording.fixes import changing
from contrastkit.aliasing.wording.statements import Statement
from contrastkit.display.text import count, listing
from contrastkit.rank.instruments import Underidentification


def state_underidentified(fault: Underidentified) -> Statement:
    loss = fault.loss
    useless = [*loss.absorbed, *loss.constant, *loss.of_controls, *loss.repeated]
    n_usable, n_needed = len(loss.instruments) - len(useless), len(loss.endogenous)
    reasons = [f"{reason}." for reason in useless_instruments(loss)]
    if not n_usable:
        reasons.append(f"No usable instrument is left for {listing(loss.endogenous, 4)}.")
    elif n_usable < n_needed:
        usable = count(n_usable, "usable instrument" if useless else "instrument")
        reasons.append(
            f"There {'is' if n_usable == 1 else 'are'} {usable} for {n_needed:,} endogenous "
            "columns, and each needs one of its own."
        )
    if loss.unrelated:
        target = loss.endogenous[0] if n_needed == 1 else "one combination of those columns"
        reasons.append(f"Beside the controls, the instruments have no correlation with {target}.")
    names = ("endogenous", "instruments", "absorbed", "constant", "of_controls", "repeated")
    return Statement(
        f"Underidentified: {listing(loss.endogenous, 4)}",
        " ".join([*reasons, "So the coefficients of the second stage are not all determined."]),
        {name: getattr(loss, name) for name in names},
    )


def useless_instruments(loss: Underidentification) -> Iterator[str]:
    for name in loss.constant:
        yield f"The instrument {name} never varies"
    for name in loss.absorbed:
        yield f"The instrument {name} is absorbed by the fixed effects"
    for name, others in loss.of_controls.items():
        yield f"The instrument {name} is a combination of the controls ({listing(others, 4)})"
    for name, others in loss.repeated.items():
        yield f"The instrument {name} adds nothing to {listing(others, 4)}"


def underidentified_fixes(fault: Underidentified) -> Iterator[Fix]:
    loss = fault.loss
    more = count(len(loss.lost), "more instrument")
    varying = "the controls and the absorbed effects" if loss.absorbed else "the controls"
    yield changing(
        f"find {more}, related to {listing(loss.endogenous, 4)} beside {varying}",
        "assumes that an instrument has no effect of its own on the response",
    )
    if len(loss.lost) < len(loss.endogenous):
        action = f"treat {len(loss.lost):,} of {listing(loss.endogenous, 4)} as a control"
        yield changing(action, "assumes that it is not endogenous")


def state_estimator_loss(fault: LostToEstimator) -> Statement:
    loss = fault.loss
    where = f"the means of {loss.word}" if loss.kind == "between" else f"each level of {loss.word}"
    details = {"estimator": loss.kind, "lost": loss.lost}
    details["periods"] = [json_level(period) for period in loss.periods]
    if not loss.lost:
        columns = dict.fromkeys(name for names in loss.periods.values() for name in names)
        return Statement(
            f"No level of {loss.word} has full rank",
            f"This estimator fits each level of {loss.word} apart, and each loses one or more of "
            f"{listing(columns, 4)}.",
            details,
        )
    design = fault.design
    ones = {design.columns[s.start] for b, s in zip(design.blocks, design.spans) if not b.parts}
    constant = [name for name, others in loss.lost.items() if ones.issuperset(others)]
    ties = (
        [f"{listing(constant, 4)} {'do' if constant[1:] else 'does'} not vary"] if constant else []
    )
    for name, others in loss.lost.items():
        if name not in constant:
            ties.append(f"{name} is a combination of {listing(others, 4)}")
    method = f"fits each level of {loss.word} apart. Within each"
    if loss.kind == "between":
        method = f"regresses the means of the {loss.n_levels:,} levels of {loss.word}. Among those"
    return Statement(
        f"{listing(fault.words, 4)} cannot be estimated from {where}",
        f"This estimator {method}, {listing(ties, 3, '; ', '; ')}.",
        details,
    )


def estimator_loss_fixes(fault: LostToEstimator) -> Iterator[Fix]:
    if fault.loss.lost:
        yield changing(f"leave out {listing(fault.loss.lost, 4)}", "this estimator cannot use it")
    yield changing("use an estimator of all the rows, such as a pooled one", "it is another one")
