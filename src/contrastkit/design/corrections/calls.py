"""Rewrite one expression of a formula, such as `log(x^2 + 1)`, as Python that means the same.

Whatever evaluates as it stands is kept. So the user's own `factor` or `log` is never replaced.
"""

from __future__ import annotations

import ast
import difflib
import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.codings.registry import known_codings
from contrastkit.data.columns import Columns
from contrastkit.design.corrections import spellings
from contrastkit.design.corrections.lookups import Lookups
from contrastkit.design.corrections.names import STRING, literal, written
from contrastkit.design.corrections.scope import FAILED, Scope, is_call_of, without_c
from contrastkit.engines import expressions
from contrastkit.engines.protocol import Engine, Namespace

_ENGINE_CODINGS = ("Treatment", "Sum", "Helmert", "Poly", "Diff")
#: These give a value for a missing one in R too.
_FILLS_GAPS = re.compile(r"\.(isna|notna|isin|fillna)\(")


class NoEquivalent(Exception):
    """No formula can say this. The message names what can."""


def outside_strings(text: str, replacements: Mapping[str, str]) -> str:
    """The text with each regular expression replaced, except between quotes."""
    pieces = re.split(f"({STRING}|`[^`]*`)", text)
    for pattern, replacement in replacements.items():
        pieces[::2] = [re.sub(pattern, replacement, piece) for piece in pieces[::2]]
    return "".join(pieces)


def _undotted(text: str) -> str:
    """`as.factor(x, na.rm=T)` with names that Python can parse."""
    dotted = {row.partition("(")[0] for row, _ in spellings.CALLS if "." in row.partition("(")[0]}
    names = {rf"(?<![\w.]){re.escape(name)}\(": name.replace(".", "_") + "(" for name in dotted}
    return outside_strings(text, names | {r"(?<=\w)\.(?=\w+\s*=(?!=))": "_"})


def _bound(pattern: str, call: ast.Call) -> dict[str, Any] | None:
    """The call's arguments by the names in the pattern, or None if it does not match."""
    form: Any = expressions.parse(_undotted(pattern))
    given: dict[Any, Any] = {str(keyword.arg): keyword.value for keyword in call.keywords}
    wanted = {keyword.arg: keyword.value for keyword in form.keywords}
    if isinstance(form.args[0], ast.Starred):
        wanted["x"], given["x"] = None, call.args
    else:
        places = {getattr(node, "id", i): node for i, node in enumerate(form.args)}
        left = [name for name in places if name not in given]
        if len(call.args) > len(left):
            return None
        wanted, given = wanted | places, given | dict(zip(left, call.args))
    if given.keys() != wanted.keys():
        return None
    fixed = (name for name, node in wanted.items() if isinstance(node, ast.Constant))
    return given if all(ast.dump(given[n]) == ast.dump(wanted[n]) for n in fixed) else None


class Rewriter(ast.NodeTransformer):
    """It serves all the expressions of one formula.

    Attributes:
        speaks_r: Whether a spelling of R's was met. `scale(x)` then means what it does in R.
        remarks: What the user should know about the results.
    """

    def __init__(self, columns: Columns, namespace: Namespace, engine: Engine) -> None:
        self.columns, self.engine = columns, engine
        self.scope = Scope(columns, namespace, engine)
        self.speaks_r = False
        self.remarks: list[str] = []
        self._lookups = Lookups(self.scope, self.remarks)

    def rewritten(self, text: str) -> list[str] | None:
        """The expression as one or more terms, or None if there is nothing to change."""
        try:
            before: ast.expr | None = expressions.parse(text)
        except (SyntaxError, ValueError):
            before = None
        # On whole numbers `n^2` evaluates, as an exclusive or.
        has_power = outside_strings(text, {r"\^[\s(-]*[\d.]": ""}) != text
        if before is not None and self.scope.works(before) and not has_power:
            source = text
        else:
            source = _undotted(outside_strings(text, spellings.IN_CALLS))
        try:
            tree = self._outermost(expressions.parse(source))
        except (SyntaxError, ValueError):
            return None
        terms = tree.elts if isinstance(tree, ast.Tuple) else [tree]
        if before is not None and ast.unparse(tree) == ast.unparse(before):
            return None
        self.speaks_r |= source != text
        for term in terms:
            self._check_gaps(term)
        return [self._as_term(term) for term in terms]

    def _as_term(self, node: ast.expr) -> str:
        def as_text(found: re.Match[str]) -> str:
            if found[1]:
                return written(ast.literal_eval(found[1]), self.engine.name, in_call)
            return literal(ast.literal_eval(found[0]), self.engine.name)

        in_call = expressions.name_in(node) is None
        text = re.sub(rf"\bQ\(({STRING})\)|{STRING}", as_text, ast.unparse(node))
        text = outside_strings(text, {r" \*\* ": "**"})
        return text if expressions.is_call(text) or not in_call else f"I({text})"

    def _outermost(self, tree: ast.expr) -> ast.expr:
        """A whole term may be a slip for `C(...)`."""
        match tree:
            case ast.Attribute(value=ast.Name(id="i" | "c" as kind), attr=name):  # As in Stata.
                if not self.scope.works(tree):
                    return expressions.parse(f"C({name})" if kind == "i" else name)
            case ast.Call(func=ast.Name(id="c")) if not self.scope.works(tree):
                tree.func = ast.Name("C")
            case ast.Call(func=ast.Name(id="C"), args=[first, second]) if self._is_coding(first):
                tree.args = [second, first]
            case ast.Call(func=function, args=[first, *rest]) if self._is_coding(function):
                if np.ndim(self.scope.value(first)) == 1:
                    coding = ast.Call(function, rest, tree.keywords)
                    is_bare = not (rest or tree.keywords)
                    tree = ast.Call(ast.Name("C"), [first, function if is_bare else coding], [])
        result: ast.expr = self.visit(tree)
        match result:
            case ast.Call(func=ast.Name(id="I"), args=[ast.Call(func=ast.Name(id="center"))]):
                return result.args[0]
        return result

    def _is_coding(self, node: ast.expr) -> bool:
        """Whether it is the name of a coding, in any case. `poly` and `diff` are functions."""
        word, names = ast.unparse(node), (*known_codings(), *_ENGINE_CODINGS)
        if word in self.columns or word in ("poly", "diff"):
            return False
        is_slip = word not in self.scope.defined and word.casefold() in map(str.casefold, names)
        return word in names or is_slip or word.startswith("contr.")

    def as_response(self, term: str) -> str:
        """Of a factor with two levels R models the second, and statsmodels the first."""
        node = expressions.parse(term)
        levels = self._lookups.found(node) if is_call_of(node, "C") else []
        if len(levels) != 2 or ", Dummy(" in term:
            return term
        second = expressions.parse(repr(levels[1]))
        event = ast.Compare(without_c(node), [ast.Eq()], [second])
        indicator = ast.BinOp(ast.Constant(1), ast.Mult(), event)
        self._check_gaps(indicator)
        self.remarks.append("As in R, the second level is the event.")
        return self._as_term(indicator)

    def _check_gaps(self, term: ast.expr) -> None:
        """R gives NA for `NA > 1` where Python gives False, and R's `scale` passes over an NA."""
        inner = without_c(term)
        used = [name for name in expressions.names_under(inner) if name in self.columns]
        value = self.scope.value(inner)
        if value is FAILED or not np.ndim(value) or _FILLS_GAPS.search(ast.unparse(inner)):
            return
        lost = pd.DataFrame(value).isna().any(axis=1).to_numpy()
        for name in used:
            gaps = pd.DataFrame(self.columns[name]).isna().any(axis=1).to_numpy()
            if gaps.shape == lost.shape and gaps.any() and (lost.all() or not lost[gaps].all()):
                raise NoEquivalent(
                    f"{name} has missing values, and {self._as_term(term)} would not treat them "
                    "as R does. Compute it as a column first."
                )

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.columns or node.id in self.scope.defined:
            return node
        if node.id in spellings.CONSTANTS:
            self.speaks_r = True
            result: ast.expr = self.visit(expressions.parse(spellings.CONSTANTS[node.id]))
            return result
        return self.scope.module(node.id) if node.id in spellings.MODULES else node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        if self.scope.works(node):
            return node
        result, *others = map(self.visit, node.values)
        for other in others:
            result = ast.BinOp(
                result, ast.BitAnd() if type(node.op) is ast.And else ast.BitOr(), other
            )
        return result  # type: ignore[no-any-return]

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Not) or self.scope.works(node):
            return node
        if pd.api.types.is_bool_dtype(self.scope.value(node.operand)):
            return ast.UnaryOp(ast.Invert(), node.operand)
        return ast.Compare(node.operand, [ast.Eq()], [ast.Constant(0)])

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if [*map(type, node.ops)] != [ast.In] or np.ndim(self.scope.value(node.left)) != 1:
            return node
        among = node.comparators[0]
        among = ast.List([among]) if isinstance(among, ast.Constant) else among
        return ast.Call(
            ast.Attribute(node.left, "isin"), [self._lookups.levels(node.left, among)], []
        )

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = ast.unparse(node.func).removeprefix("math.")
        if name == "C" and len(node.args) == 1 and not self.scope.works(node):
            node.args += [k.value for k in node.keywords if k.arg in ("contr", "contrasts")]
            node.keywords = [k for k in node.keywords if k.arg not in ("contr", "contrasts")]
        if name == "C" and len(node.args) > 1:
            node.args[0] = self.visit(node.args[0])
            node.args[1] = self._coding(node.args[1], node.args[0])
        self.generic_visit(node)
        is_patsys = (
            self.engine.name == "patsy"
            and self.scope.defined.get(name) is self.engine.builtins["scale"]
        )
        if self.scope.works(node) and not (name == "scale" and is_patsys and self.speaks_r):
            return self._flattened(node)
        results = list(self._by_table(name, node))
        if not results and name in spellings.OUTSIDE:
            raise NoEquivalent(f"{name}() has no place in a formula. {spellings.OUTSIDE[name]}")
        if not results:
            return node
        working = next(filter(self.scope.works, results), None)
        if working is None and name == "C" and not node.keywords:
            return node
        self.speaks_r = True
        if working and "astype('category')" in ast.unparse(working):
            self.remarks.append("Your own C hides the engine's function of that name.")
        if name in spellings.REMARKS:
            self.remarks.append(spellings.REMARKS[name])
        return self._flattened(working or results[0])

    def _by_table(self, name: str, call: ast.Call) -> Iterator[ast.expr]:
        """The results of the rows that match, as far as the first that evaluates."""
        for pattern, template in spellings.CALLS:
            spelling = pattern.partition("(")[0].replace(".", "_")
            is_named = name == spelling or (len(name) > 1 and name.lower() == spelling)
            if is_named and (arguments := _bound(pattern, call)) is not None:
                try:
                    result = self._filled(expressions.parse(template), arguments)
                except (TypeError, ValueError, IndexError):  # The data do not suit this row.
                    continue
                if ".cat." in template and not self.scope.works(result):
                    continue  # That row is for a Categorical.
                function = expressions.name_in(getattr(result, "func", result))
                if function in ("poly", "orthopoly") and function not in self.scope.defined:
                    continue  # That is the other engine's.
                yield result
                if self.scope.works(result):
                    return

    def _filled(self, template: Any, arguments: Mapping[str, Any]) -> Any:
        """The template with the call's arguments in place of their names."""
        if isinstance(template, list):
            filled = [self._filled(item, arguments) for item in template]
            return [n for each in filled for n in (each if isinstance(each, list) else [each])]
        match template:
            case ast.Starred(value=ast.Name(id=name)):
                return [*map(without_c, arguments[name])]
            case ast.Name(id=name) if name in arguments:
                return arguments[name]
            case ast.Name(id=name) if name in self.columns and f"{name}Coding" in known_codings():
                return ast.Name(f"{name}Coding")
            case ast.Name(id=name):
                return self.scope.module(name) if name in spellings.MODULES else template
            case ast.Call(func=ast.Name(id=name)) if name.isupper() and len(name) > 1:
                return getattr(self._lookups, name.lower())(*self._filled(template.args, arguments))
            case ast.AST():
                for field, child in ast.iter_fields(template):
                    setattr(template, field, self._filled(child, arguments))
        return template

    def _flattened(self, node: Any) -> ast.expr:
        """One `C()` in place of two, as from `relevel(factor(x), "b")`."""
        if not (is_call_of(node, "C") and node.args and is_call_of(node.args[0], "C")):
            return node  # type: ignore[no-any-return]
        inner = node.args[0]
        if inner.args[1:] and node.args[1:]:
            raise NoEquivalent(
                "A factor takes one coding. Give the order of its levels as levels=."
            )
        return ast.Call(node.func, inner.args + node.args[1:], inner.keywords + node.keywords)

    def _coding(self, node: ast.expr, factor: ast.expr) -> ast.expr:
        """The second argument of `C()`, where that is R's name for a coding or a slip for ours."""
        head = node.func if isinstance(node, ast.Call) else node
        word = ast.unparse(head).strip("'")
        if word == "Treatment" and word in self.columns:  # The column hides the engine's coding.
            given = [*getattr(node, "args", ()), *(k.value for k in getattr(node, "keywords", ()))]
            return ast.Call(ast.Name("Dummy"), [], [ast.keyword("base", v) for v in given])
        keywords = {keyword.arg: keyword.value for keyword in getattr(node, "keywords", ())}
        is_own = word in self.scope.defined and word not in ("sum", "poly")
        if (
            not is_own
            and "." in word
            and self.scope.works(node)
            and not isinstance(node, ast.Constant)
        ):
            return node
        folded = re.sub(r"^contr[._]", "", word.casefold())
        if not is_own and folded in spellings.CODINGS:
            self.speaks_r = True
            if folded == "treatment" and "base" in keywords:
                base = self._lookups.level_or_position(factor, keywords["base"])
                return expressions.parse(f"Dummy(base={ast.unparse(base)})")
            if node is head or (folded != word.casefold() and not keywords.keys() - {"n"}):
                return expressions.parse(spellings.CODINGS[folded])
        names = {name.casefold(): name for name in (*known_codings(), *_ENGINE_CODINGS)}
        close = difflib.get_close_matches(folded, names, 1, 0.75)
        if not close or (is_own and names[close[0]] != word):
            return node
        name = ast.Name(names[close[0]])
        if isinstance(node, ast.Call):
            return ast.Call(name, node.args, node.keywords)
        # formulaic's `Treatment` is a function, which must be called.
        return (
            ast.Call(name, [], []) if inspect.isfunction(self.scope.defined.get(name.id)) else name
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """`center` remembers the mean, and so predicts rightly."""
        before = ast.unparse(node.right)
        self.generic_visit(node)
        mean = ast.unparse(ast.Call(ast.Attribute(node.left, "mean"), [], []))
        if isinstance(node.op, ast.Sub) and before != mean == ast.unparse(node.right):
            centred = ast.Call(ast.Name("center"), [node.left], [])
            if self.scope.works(centred) and not pd.isna(self.scope.value(centred)).any():
                return centred
        return node
