"""What a fit of pyfixest's was made from. Any of its fits can be audited and explained."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from contrastkit.adapters.base import Adapter
from contrastkit.adapters.built import Built
from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, class_names, private
from contrastkit.adapters.pyfixest.interactions import read_spec
from contrastkit.adapters.scales import Link, Scale
from contrastkit.algebra.arrays import Floats
from contrastkit.data.tables import Table, load
from contrastkit.design.matrices import dense_matrix
from contrastkit.design.reader import Reader
from contrastkit.design.rows import Rows
from contrastkit.design.structure import Design
from contrastkit.display.text import count, listing
from contrastkit.engines import expressions, syntax
from contrastkit.engines.formulaic_engine import FormulaicEngine
from contrastkit.engines.protocol import Namespace, Spec
from contrastkit.errors import DesignError
from contrastkit.sources.attachments import attached
from contrastkit.sources.source import Source

_WAY_OUT = "Give audit the formula and the data instead."


class Pyfixest(Adapter):
    """A fit keeps its matrix only with the effects taken out, so that is built again."""

    library = "pyfixest"
    classes: tuple[str, ...] = ("",)  # type: ignore[misc]
    link = Link()
    family: str | None = None

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        super().__init__(model, model, data, namespace)
        kinds = class_names(type(model), "pyfixest")
        if "FixestMulti" in kinds:
            raise DesignError(
                "contrastkit reads one pyfixest fit at a time, not a FixestMulti. Take them from "
                "its to_list()."
            )
        if "Feols" not in kinds or "FeolsCompressed" in kinds:
            raise DesignError(f"contrastkit cannot read pyfixest's {self.name}. {_WAY_OUT}")
        if not hasattr(model, "_data"):
            raise DesignError(
                "This fit was made with lean=True or store_data=False, so it has no data. Fit it "
                "without that option, or give audit the formula and the data."
            )
        self.frame = model._data.reset_index(drop=True)
        self.formula = private(model, "FixestFormula")
        self.absorbs_constant = bool(self.formula.fixed_effects)
        # pyfixest's `log` differs from NumPy's only on rows that it has left out.
        self.namespace = {"log": np.log, **private(model, "_context")}

    def own(self, name: str) -> Any:
        return private(self.model, name)

    def _read(self, spec: Spec) -> tuple[Source, Source]:
        try:
            sources = read_spec(spec, load(self.frame), self.namespace)
            assert sources[0].design is not None
            if sources[0].design.columns != list(spec.column_names):
                raise ValueError("its columns come out under other names")
        except (ValueError, LookupError) as error:
            raise DesignError(
                f"Cannot build this fit's matrix again ({error}). {_WAY_OUT}"
            ) from error
        if not self.absorbs_constant and not self.own("_drop_intercept"):
            return sources
        whole, opened = (
            replace(s, design=s.design and s.design.without_intercept()) for s in sources
        )
        return whole, opened

    @cached_property
    def _sources(self) -> tuple[Source, Source]:
        """With each `i()` whole, and opened."""
        return self._read(self.own("_model_spec.second_stage.rhs"))

    @cached_property
    def built(self) -> Built:
        names = [str(name) for name in self.own("_coefnames")]
        return Built(_columns(self._sources[0], names), names, None, self.own("_fml"), self.frame)

    @property
    def spare(self) -> Collection[str]:
        return getattr(self.model, "_collin_vars", ())

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        opened = self._sources[1]
        assert opened.reader is not None and opened.design is not None
        return opened.reader, opened.design

    def formula_source(self) -> Source | None:
        return self.attach(self._sources[1])

    def source(self) -> Source:
        """All of the formula's columns, since the report is to say why pyfixest left some out."""
        whole, hints = self._sources[0], []
        assert whole.reader is not None
        reader = copy.copy(whole.reader)
        reader.text = self.formula.second_stage.strip()
        reader.written_response = syntax.split(reader.text, "~")[0].strip()
        if self.spare:
            hints.append(
                f"pyfixest left out {listing(self.spare)} as collinear, which it judges by a "
                "tolerance. This report is on all the columns."
            )
        if separated := getattr(self.model, "n_separation_na", 0):
            hints.append(
                f"pyfixest left out {count(separated, 'row')} as separated. This report is on the rest."
            )
        # No formula says `drop_intercept`, which differs from `0 +` in keeping the base level.
        is_written = self.absorbs_constant or not self.own("_drop_intercept")
        return self.attach(
            replace(whole, reader=reader if is_written else None, hints=tuple(hints))
        )

    def attach(self, source: Source) -> Source:
        endogenous, instruments = self._instruments
        source = attached(
            source,
            absorbed=self._absorbed or None,
            family=self.family,
            response=(self.scale.response, self.response),
            endogenous=endogenous,
            instruments=instruments,
        )
        if source.instruments:
            text = self.own("FixestFormula._first_stage").partition("~")[2].strip()
            source = replace(source, instruments=replace(source.instruments, text=text))
        is_split = self.own("_sample_split_var") is not None
        return replace(
            source,
            suffix=f" | {self.formula.fixed_effects.strip()}" if self.absorbs_constant else "",
            positions=None if is_split else self.model._data.index.to_numpy(),
        )

    @cached_property
    def _absorbed(self) -> dict[str, Any]:
        """The values of each fixed effect. They are expressions, and `a^b` is a column `a_b`."""
        found = {}
        for text in (
            syntax.split(self.formula.fixed_effects or "", "+") if self.absorbs_constant else ()
        ):
            expression = text.strip().replace("^", "_")
            word = expressions.word_for(expression)
            codes = self.effects[_squeezed(f"__fixed_effect__({expression})")]
            values = self.frame[word] if word in self.frame else self._labelled(expression, codes)
            found[text.strip().replace("^", ":") if "^" in text else word] = np.asarray(values)
        return found

    def _labelled(self, expression: str, codes: Floats) -> Any:
        """An expression's values, unless they depended on rows that are gone, as quantiles do."""
        try:
            reader = Reader(FormulaicEngine(), f"0 + C({expression})", self.namespace, self.frame)
            rows = reader.evaluate(load(self.frame))
        except DesignError:
            return codes
        ((name, own),) = rows.codes.items()
        is_same = np.array_equal(pd.factorize(own)[0], pd.factorize(codes)[0])
        return pd.Index(rows.variables[name].levels or [])[own] if is_same else codes

    @cached_property
    def effects(self) -> dict[str, Floats]:
        """The level codes that pyfixest used, by its name for each fixed effect."""
        if not self.absorbs_constant:
            return {}
        return dict(zip(map(_squeezed, self.own("_k_fe").index), np.asarray(self.own("_fe")).T))

    @cached_property
    def _instruments(self) -> tuple[list[str], dict[str, Floats]]:
        """The endogenous columns, and the excluded instruments."""
        if not self.own("_is_iv"):
            return [], {}
        first, own = self._read(self.own("_model_spec.first_stage.rhs"))[0], self._sources[0]
        assert first.design is not None and own.design is not None
        excluded = [name for name in first.design.columns if name not in own.design.columns]
        endogenous = [name for name in own.design.columns if name not in first.design.columns]
        return endogenous, dict(zip(excluded, _columns(first, excluded).T))

    @cached_property
    def response(self) -> Floats:
        return np.ravel(self.own("_Y_untransformed").loc[self.model._data.index]).astype(float)

    @cached_property
    def weights(self) -> Floats:
        """The user's. A Poisson fit overwrites `_weights` with those of its last step."""
        given = self.own("_weights_df")
        return np.ones(len(self.frame)) if given is None else np.ravel(given).astype(float)

    @cached_property
    def scale(self) -> Scale:
        response, offset = str(self.own("_depvar")), getattr(self.model, "_offset_df", None)
        return Scale(
            self.link,
            response,
            f"{response} is 1" if self.family == "binomial" else "",
            offsets={} if offset is None else {"offset": np.ravel(offset).astype(float)},
            counts=self.weights if self.own("_weights_type") == "fweights" else None,
        )

    def estimates(self) -> Estimates | None:
        return self.read(self.model, self.built.names) if self.built.names else None

    def read(self, fit: Foreign, names: list[str] | None) -> Estimates:
        """Those of the user's fit, or of a copy of it on other columns."""
        kind = str(private(fit, "_vcov_type_detail"))
        return Estimates(
            np.ravel(private(fit, "_beta_hat")),
            np.asarray(private(fit, "_vcov"), dtype=float),
            names,
            math.inf if hasattr(fit, "convergence") else float(private(fit, "_df_t")),
            {"iid": "", "hetero": "HC1", "CRV1": "clustered", "CRV3": "clustered (CRV3)"}.get(
                kind, kind
            ),
            converged=getattr(fit, "convergence", True),
        )


def _columns(source: Source, names: list[str]) -> Floats:
    assert source.design is not None and isinstance(source.rows, Rows)
    place = {name: i for i, name in enumerate(source.design.columns)}
    return dense_matrix(source.design, source.rows, [place[name] for name in names])


def _squeezed(text: str) -> str:
    """formulaic writes an expression in its own way."""
    return expressions.word_for(text).replace(" ", "")
