"""The table of spellings: how R, and a few other programs, write what the engines write otherwise.

In a pattern, `x` matches an argument by position or by name, `ref=ref` by name alone, and `base=2`
only that value. Of the rows that match, the first whose result evaluates is taken. A tuple is a sum
of terms. A name in capitals is looked up in the data, by a method of `Lookups`.
"""

from __future__ import annotations

#: Characters that a word processor puts in place of the plain ones.
TYPOGRAPHY = dict(zip("\u223c\u02dc\uff5e−–×“”\u2018\u2019\u00a0", "~~~--*\"\"'' "))

#: Operators between terms, as regular expressions: R's packages; Stata's crossing.
BETWEEN_TERMS = {r"\b[\w.]+:::?": "", r"##": "*", r"#": ":"}

#: Operators inside a call. Python's `and`, `or` and `not` bind as loosely as R's `&`, `|` and `!`,
#: so they stand in until the expression has been parsed.
IN_CALLS = {
    r"%in%": " in ",
    r"%%": "%",
    r"%/%": "//",
    r"\^": "**",
    r"&&?": " and ",
    r"\|\|?": " or ",
    r"!(?!=)": " not ",
    r"(?<![\w.\[])(\d+)L\b": r"\1",
    r"(?<![\w.\[])(-?\d+) *: *(-?\d+)\b": r"seq(\1, \2)",
}

CONSTANTS = {
    **dict.fromkeys(["TRUE", "T", "true"], "True"),
    **dict.fromkeys(["FALSE", "F", "false"], "False"),
    "NULL": "None",
    "NA": "np.nan",
    "Inf": "np.inf",
    "pi": "np.pi",
}

MODULES = {"np": "numpy", "numpy": "numpy", "pd": "pandas", "pandas": "pandas"}

_IN_NUMPY = "log log2 log10 log1p exp expm1 sqrt floor trunc sign sin cos tan sinh cosh tanh"

CALLS = [
    # Factors
    ("factor(x)", "C(x)"),
    ("factor(x, ordered=False)", "C(x)"),
    ("factor(x, ordered=True)", "C(x, Polynomial)"),
    ("factor(x, levels)", "C(x, levels=LEVELS(x, levels))"),
    ("factor(x, levels, ordered=True)", "C(x, Polynomial, levels=LEVELS(x, levels))"),
    ("factor(x, levels, labels)", "C(RENAMED(x, levels, labels), levels=labels)"),
    ("factor(x, labels=labels)", "C(RENAMED(x, None, labels), levels=labels)"),
    ("as.factor(x)", "C(x)"),
    # A column named C hides the function.
    *((f"{name}(x)", "x.astype('category')") for name in ("factor", "as.factor", "C")),
    ("ordered(x)", "C(x, Polynomial)"),
    ("ordered(x, levels)", "C(x, Polynomial, levels=LEVELS(x, levels))"),
    ("as.ordered(x)", "C(x, Polynomial)"),
    ("relevel(x, ref)", "C(x, Dummy(base=LEVEL_OR_POSITION(x, ref)))"),
    ("fct_relevel(x, ref)", "C(x, Dummy(base=LEVEL(x, ref)))"),
    ("droplevels(x)", "x.cat.remove_unused_categories()"),
    ("droplevels(x)", "x"),
    ("interaction(*x)", "ObservedCells(*x)"),
    ("interaction(*x, drop=True)", "ObservedCells(*x)"),
    ("cut(x, breaks)", "pd.cut(x, breaks)"),
    ("cut(x, breaks, labels=False)", "pd.cut(x, breaks, labels=False) + 1"),
    ("cut(x, breaks, labels)", "pd.cut(x, breaks, labels=labels)"),
    ("cut(x, breaks, right=False)", "pd.cut(x, breaks, right=False)"),
    ("cut(x, breaks, include.lowest=True)", "pd.cut(x, breaks, include_lowest=True)"),
    ("i(x)", "C(x)"),
    ("C(x, ref=ref)", "C(x, Dummy(base=LEVEL(x, ref)))"),
    ("C(x, reference=reference)", "C(x, Dummy(base=LEVEL(x, reference)))"),
    ("C(x, base=base)", "C(x, Dummy(base=LEVEL_OR_POSITION(x, base)))"),
    ("Treatment(ref)", "Dummy(base=ref)"),
    ("Treatment(base)", "Dummy(base=base)"),
    ("Dummy(ref)", "Dummy(base=ref)"),
    ("Dummy(reference)", "Dummy(base=reference)"),
    # Numbers
    *((f"{name}(x)", f"np.{name}(x)") for name in _IN_NUMPY.split()),
    *((f"a{name}(x)", f"np.arc{name}(x)") for name in ("sin", "cos", "tan", "sinh", "tanh")),
    ("ln(x)", "np.log(x)"),
    ("log(x, 2)", "np.log2(x)"),
    ("log(x, 10)", "np.log10(x)"),
    ("log(x, base=2)", "np.log2(x)"),
    ("log(x, base=10)", "np.log10(x)"),
    ("log(x, base)", "np.log(x) / np.log(base)"),
    ("ceiling(x)", "np.ceil(x)"),
    ("round(x, digits)", "np.round(x, digits)"),
    ("qlogis(p)", "np.log(p / (1 - p))"),
    ("logit(p)", "np.log(p / (1 - p))"),
    ("plogis(q)", "1 / (1 + np.exp(-q))"),
    ("pmin(a, b)", "np.minimum(a, b)"),
    ("pmax(a, b)", "np.maximum(a, b)"),
    ("ifelse(test, yes, no)", "np.where(test, yes, no)"),
    ("if_else(test, yes, no)", "np.where(test, yes, no)"),
    ("is.na(x)", "x.isna()"),
    ("quantile(x)", "x.quantile([0, 0.25, 0.5, 0.75, 1])"),
    ("quantile(x, probs)", "x.quantile(probs)"),
    ("rank(x)", "x.rank()"),
    *(
        (f"{name}(x{option})", f"x.{name.replace('sd', 'std')}()")
        for name in ("mean", "median", "sd", "var", "min", "max")
        for option in ("", ", na.rm=True")
    ),
    *((f"as.{kind}(x)", "x.cat.codes + 1") for kind in ("numeric", "double", "integer")),
    *((f"as.{kind}(x)", "x.astype(float)") for kind in ("numeric", "double")),
    ("as.integer(x)", "np.trunc(x.astype(float))"),
    ("as.character(x)", "x.astype(str)"),
    ("as.logical(x)", "x != 0"),
    # R divides by n − 1 in the standard deviation, and patsy by n.
    ("scale(x)", "scale(x, ddof=1)"),
    ("scale(x, center=True)", "scale(x, ddof=1)"),
    ("scale(x, scale=True)", "scale(x, ddof=1)"),
    ("scale(x, center=True, scale=True)", "scale(x, ddof=1)"),
    ("scale(x, scale=False)", "center(x)"),
    ("scale(x, center=True, scale=False)", "center(x)"),
    # Curves
    ("poly(x)", "orthopoly(x, 1)"),
    ("poly(x, degree)", "orthopoly(x, degree)"),
    ("poly(x, degree, raw=False)", "orthopoly(x, degree)"),
    ("poly(x, degree, raw=True)", "POWERS(x, degree)"),
    ("orthopoly(x, degree)", "poly(x, degree)"),
    ("bs(x, df, intercept=intercept)", "bs(x, df, include_intercept=intercept)"),
    ("ns(x, df)", "cr(x, knots=KNOTS(x, df), constraints='center')"),
    ("ns(x, knots=knots)", "cr(x, knots=knots, constraints='center')"),
    # The rest
    ("cbind(*x)", "(*x,)"),
    ("c(*x)", "[*x]"),
    ("seq(first, last)", "SEQUENCE(first, last, 1)"),
    ("seq(first, last, by)", "SEQUENCE(first, last, by)"),
    ("Q(x)", "x"),
]

#: What to know about a result that is not in every way what R gives.
REMARKS = {
    "ns": "That gives the fitted values of R's spline, with other coefficients.",
    "cbind": "In a binomial model the two are the successes and the failures.",
}

#: The second argument of `C()`, in lower case and without R's `contr.`.
CODINGS = {
    "treatment": "Dummy",
    "sas": "Dummy(base_index=-1)",
    "sum": "Effects(base_index=-1)",
    "helmert": "HelmertCoding",
    "poly": "Polynomial",
    "sdif": "SeqDiff",
}

_MIXED = "Give from_formula the class MixedLM, with the factor as groups=."

#: What no formula can say, and the argument or the class that does it.
OUTSIDE = {
    "offset": "Give it to the model as offset=, as in from_formula(sm.GLM, ..., offset=values). "
    "For least squares, subtract it from the response. An audit does not need it.",
    "weights": "Give it as weights=, to audit or to from_formula(sm.WLS, ...).",
    "Surv": "Write the time alone before the ~, and give from_formula(sm.PHReg, ...) the events "
    "as status=, and any starting times as entry=.",
    "strata": "Give it to from_formula(sm.PHReg, ...) as strata=, or to audit as absorb=.",
    "cluster": "Give it to fit, as in fit(cov_type='cluster', cov_kwds={'groups': values}).",
    "Error": _MIXED,
    "frailty": _MIXED,
    "fe": "Name the factor after a bar, as in y ~ x | id, or give it to audit as absorb=.",
    "s": "Use a spline of a fixed size, such as cr(x, df=4, constraints='center'), or give "
    "statsmodels' GLMGam a smoother=.",
    "lag": "Compute it as a column first, as in data.groupby('id')['x'].shift().",
}
