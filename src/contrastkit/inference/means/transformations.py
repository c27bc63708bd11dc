"""Undo a link, and a logarithm or square root that the formula takes of the response."""

from __future__ import annotations

import ast
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from contrastkit.adapters import Scale
from contrastkit.algebra.arrays import Floats
from contrastkit.engines import expressions
from contrastkit.errors import DesignError

SCALES = ("link", "response", "original")
#: The natural logarithm of each one's base.
_LOGARITHMS = {"log": 1.0, "log1p": 1.0, "log2": math.log(2), "log10": math.log(10)}


@dataclass(frozen=True)
class BackTransformation:
    """What takes a mean on the scale of the linear predictor to one on another.

    Attributes:
        slope: The derivative of `inverse`.
        growth: If differences become ratios, the logarithm of the ratio for a difference of 1.
        ratio: What such a ratio is, as in "an odds ratio".
        inner: If the formula transforms the response, what it transforms.
    """

    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    growth: float = 0.0
    ratio: str = ""
    inner: str = ""

    @property
    def of_differences(self) -> BackTransformation:
        return _exponential(self.growth)

    def undone(
        self, values: Floats, errors: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Estimates, standard errors and the ends of intervals, on the other scale."""
        with np.errstate(all="ignore"):
            means, slopes = self.inverse(values), self.slope(values)
            ends = np.array([self.inverse(lower), self.inverse(upper)])
            low, high = np.where(slopes < 0, ends[::-1], ends)
            # A power link turns or breaks at zero, and an interval across that has no such end.
            low, high = np.where(low > means, np.nan, low), np.where(high < means, np.nan, high)
            return means, np.abs(slopes) * errors, low, high

    def linearised(self, predictors: Floats) -> tuple[Floats, Floats]:
        """The means, and their derivatives by outcome and equation. Each row has its equations.

        Several equations are the log odds of each outcome against the first.
        """
        if predictors.shape[1] == 1:
            return self.inverse(predictors), self.slope(predictors)[:, :, None]
        shares = special.softmax(np.column_stack([np.zeros(len(predictors)), predictors]), axis=1)
        return shares, shares[:, :, None] * (np.eye(shares.shape[1])[:, 1:] - shares[:, None, 1:])


def back_transformation(scale: Scale, wanted: str) -> BackTransformation | None:
    """None if there is nothing to undo."""
    if not isinstance(wanted, str) or wanted not in SCALES:
        raise DesignError(f"scale must be 'link', 'response' or 'original', not {wanted!r}.")
    link, first = scale.link, None
    if wanted != "link" and link.inverse and link.slope:
        first = BackTransformation(link.inverse, link.slope, float(bool(link.ratio)), link.ratio)
    elif wanted != "link" and link.ratio:  # An ordered logit has odds ratios, and no one mean.
        first = BackTransformation(np.exp, np.exp, 1.0, link.ratio)
    if wanted != "original" or scale.event or scale.outcomes:
        return first
    second = of_response(scale)
    if (
        second is None
        and "(" in scale.response
        and expressions.word_for(scale.response) == scale.response
    ):
        raise DesignError(
            "scale='original' undoes a response written with log, log2, log10, log1p or sqrt, and "
            f"cannot undo {scale.response}. Use scale='response', and transform the estimates and "
            "the ends of their intervals yourself."
        )
    if first is None or second is None:
        return first or second
    return BackTransformation(
        lambda x: second.inverse(first.inverse(x)),
        lambda x: second.slope(first.inverse(x)) * first.slope(x),
        inner=second.inner,
    )


def of_response(scale: Scale) -> BackTransformation | None:
    """What undoes a response such as `np.log(y + 1)`, if it is of a known kind."""
    with contextlib.suppress(SyntaxError, ValueError):
        node = expressions.parse(scale.response)
        while (name := _called(node)) == "I":
            node = node.args[0]  # type: ignore[attr-defined]
        if name not in (*_LOGARITHMS, "sqrt"):
            return None
        inside, shift = _without_constant(node.args[0])  # type: ignore[attr-defined]
        shift, inner = shift + (name == "log1p"), expressions.word_for(ast.unparse(inside))
        if name == "sqrt":  # A negative root stands for no value, so it is taken as zero.
            return BackTransformation(
                lambda x: np.maximum(x, 0) ** 2 - shift, lambda x: 2 * np.maximum(x, 0), inner=inner
            )
        plain = _exponential(_LOGARITHMS[name])
        of = f"{inner} {'+' if shift > 0 else '-'} {abs(shift):g}" if shift else inner
        ratio = f"a ratio of {scale.link.unlogged} of {of}"
        return BackTransformation(
            lambda x: plain.inverse(x) - shift, plain.slope, plain.growth, ratio, inner
        )
    return None


def _exponential(growth: float) -> BackTransformation:
    return BackTransformation(
        lambda x: np.exp(growth * x), lambda x: growth * np.exp(growth * x), growth
    )


def _called(node: ast.expr) -> str:
    """The name of the function, without its module, if the node calls one on one argument."""
    if not (isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords):
        return ""
    return str(getattr(node.func, "attr", getattr(node.func, "id", "")))


def _without_constant(node: ast.expr) -> tuple[ast.expr, float]:
    """`y` and 1 for `y + 1`."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        sign = 1 if isinstance(node.op, ast.Add) else -1
        for rest, number in [(node.left, node.right), (node.right, node.left)][: 1 + (sign > 0)]:
            if isinstance(number, ast.Constant) and isinstance(number.value, int | float):
                return rest, sign * float(number.value)
    return node, 0.0
