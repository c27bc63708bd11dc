"""What a model's linear predictor stands for: its link, its offsets and its outcome."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from contrastkit.algebra.arrays import Floats


@dataclass(frozen=True)
class Link:
    """What takes the linear predictor to the mean. The default is the identity.

    Attributes:
        name: That of the linear predictor's scale, such as "logit".
        quantity: What the linear predictor is. It starts a sentence.
        ratio: What exp() of a difference is, if it is anything.
        inverse: Gives the mean.
        slope: The derivative of `inverse`.
        plural: What the model's predictions are called.
    """

    name: str = ""
    quantity: str = "Mean"
    ratio: str = ""
    inverse: Callable[[Floats], Floats] | None = None
    slope: Callable[[Floats], Floats] | None = None
    plural: str = "means"

    @property
    def unlogged(self) -> str:
        """What the predictions of a logarithm are, once it is undone."""
        return "geometric means" if self.plural == "means" else self.plural


LOG = Link("log", "Log mean", "a ratio of means", np.exp, np.exp)
LOG_RATE = replace(LOG, quantity="Log rate", ratio="a ratio of rates")
LOG_HAZARD = Link("log hazard", "Log hazard", "a hazard ratio", np.exp, np.exp)
LOGIT = Link(
    "logit",
    "Log odds",
    "an odds ratio",
    special.expit,
    lambda x: np.asarray(special.expit(x) * special.expit(-x)),
)
PROBIT = Link(
    "probit",
    "Probit of the probability",
    "",
    special.ndtr,
    lambda x: np.asarray(np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)),
)


@dataclass(frozen=True)
class Scale:
    """Each array has a value for each row of the model's matrix.

    Attributes:
        response: The outcome as the formula writes it, such as "np.log(y)"; "" without a model.
        event: What a probability is of, such as "y is 1". It is said in place of the response.
        caution: A sentence, if the event is not the one that the user would expect.
        offsets: The "offset", and the log of the "exposure", as far as the model has them.
        counts: How many observations each row stands for, if not one.
        outcomes: Those of a multinomial model. It has an equation for each but the first.
    """

    link: Link = field(default_factory=Link)
    response: str = ""
    event: str = ""
    caution: str = ""
    offsets: Mapping[str, Floats] = field(default_factory=dict)
    counts: Floats | None = None
    outcomes: Sequence[Hashable] = ()

    def __post_init__(self) -> None:
        if self.offsets and self.link == LOG:
            object.__setattr__(self, "link", LOG_RATE)

    @property
    def subject(self) -> str:
        """The words that follow the quantity: "of y", or "that y is 1"."""
        return f"that {self.event}" if self.event else f"of {self.response}"
