"""What a fit of pyfixest's was made from. Any of its fits can be audited and explained."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from contrastkit.adapters.base import Adapter
from contrastkit.adapters.built import Built
from contrastkit.adapters.estimates import Estimates
from contrastkit.adapters.foreign import Foreign, class_names, private
from contrastkit.adapters.pyfixest.interactions import Views, read_spec
from contrastkit.adapters.scales import Link, Scale
from contrastkit.algebra.arrays import Floats
from contrastkit.data.tables import Table, load
from contrastkit.design.reader import Reader
from contrastkit.design.structure import Design
from contrastkit.display.text import count, listing
from contrastkit.engines import expressions, syntax
from contrastkit.engines.formulaic_engine import FormulaicEngine
from contrastkit.engines.protocol import Namespace, Spec
from contrastkit.errors import DesignError
from contrastkit.sources.attachments import attached
from contrastkit.sources.source import Source

_WAY_OUT = "Give audit the formula and the data instead."
#: formulaic writes an expression with its own spaces and quotes.
_ALIKE = str.maketrans("", "", " '\"`")
_KINDS = {"iid": "", "hetero": "HC1", "CRV1": "clustered", "CRV3": "clustered (CRV3)"}


class Pyfixest(Adapter):
    """A fit keeps its matrix only with the effects taken out, so that is built again."""

    library = "pyfixest"
    classes: ClassVar[tuple[str, ...]] = ("",)
    link = Link()
    family: str | None = None

    def __init__(self, model: Foreign, fit: Foreign, data: Table, namespace: Namespace) -> None:
        super().__init__(model, model, data, namespace)
        if self.name == "FixestMulti":
            raise DesignError(
                "contrastkit reads one pyfixest fit at a time, not a FixestMulti. Take them from "
                "its to_list()."
            )
        if "Feols" not in class_names(type(model), "pyfixest") or self.name == "FeolsCompressed":
            raise DesignError(f"contrastkit cannot read pyfixest's {self.name}. {_WAY_OUT}")
        if not hasattr(model, "_data"):
            raise DesignError(
                "This fit was made with lean=True or store_data=False, so it has no data. Fit it "
                "without that option, or give audit the formula and the data."
            )
        self.frame = model._data.reset_index(drop=True)
        self.fixed = (self.own("FixestFormula.fixed_effects") or "").strip()
        self.absorbs_constant = bool(self.fixed)
        # pyfixest's `log` differs from NumPy's only on rows that it has left out.
        self.namespace = {"log": np.log, **self.own("_context")}
        self.response = np.ravel(self.own("_Y_untransformed").loc[model._data.index]).astype(float)
        given = self.own("_weights_df")  # A Poisson fit overwrites `_weights`.
        self.weights = np.ones(len(self.frame)) if given is None else np.ravel(given).astype(float)
        self.whole, self.opened, self.told = self._read(self.own("_model_spec.second_stage.rhs"))

    def own(self, name: str) -> Any:
        return private(self.model, name)

    def _read(self, spec: Spec) -> Views:
        has_intercept = not (self.fixed or self.own("_drop_intercept"))
        try:
            return read_spec(spec, load(self.frame), self.namespace, has_intercept)
        except (ValueError, LookupError) as error:
            reason = str(error).rstrip(".")
            raise DesignError(
                f"Cannot build this fit's matrix again: {reason}. {_WAY_OUT}"
            ) from error

    @cached_property
    def built(self) -> Built:
        names = [*map(str, self.own("_coefnames"))]
        return Built(self.whole.columns(names), names, frame=self.frame)

    @property
    def spare(self) -> Collection[str]:
        return [*map(str, getattr(self.model, "_collin_vars", ()))]

    @cached_property
    def recalled(self) -> tuple[Reader, Design] | None:
        return self.told

    def formula_source(self) -> Source | None:
        return self.attach(Source(*self.opened))

    def source(self) -> Source:
        """All of the formula's columns, since the report is to say why pyfixest left some out."""
        reader, rows, design = self.whole
        reader.text, hints = self.own("FixestFormula.second_stage").strip(), []
        reader.written_response = syntax.split(reader.text, "~")[0].strip()
        if self.spare:
            hints.append(
                f"pyfixest left out {listing(self.spare)} as collinear, which it judges by a "
                "tolerance. This report is on all the columns."
            )
        if separated := getattr(self.model, "n_separation_na", 0):
            hints.append(f"pyfixest has already left out {count(separated, 'row')} as separated.")
        # No formula says `drop_intercept`, which differs from `0 +` in leaving out the base level.
        is_written = self.fixed or not self.own("_drop_intercept")
        return self.attach(Source(reader if is_written else None, rows, design, hints=(*hints,)))

    def attach(self, source: Source) -> Source:
        effects = dict(map(self._effect, syntax.split(self.fixed, "+"))) if self.fixed else None
        response = self.scale.response, self.response
        source = attached(source, absorbed=effects, family=self.family, response=response)
        is_split = self.own("_sample_split_var") is not None
        return replace(
            self._with_instruments(source) if self.own("_is_iv") else source,
            suffix=self.fixed and f" | {self.fixed}",
            positions=None if is_split else self.model._data.index.to_numpy(),
        )

    def _effect(self, text: str) -> tuple[str, Any]:
        """A fixed effect's word and values. It is an expression, and `a^b` is a column `a_b`."""
        expression = text.strip().replace("^", "_")
        word = expressions.word_for(expression)
        values = codes = self.effects[f"__fixed_effect__({expression})".translate(_ALIKE)]
        with contextlib.suppress(DesignError):
            reader = Reader(FormulaicEngine(), f"0 + C({expression})", self.namespace, self.frame)
            rows = reader.evaluate(load(self.frame))
            ((name, own),) = rows.codes.items()
            # They differ if the levels depended on rows that are gone, as quantiles do.
            if np.array_equal(pd.factorize(own)[0], pd.factorize(codes)[0]):
                values = pd.Index(rows.variables[name].levels)[own]
        return text.strip().replace("^", ":") if "^" in text else word, values

    @cached_property
    def effects(self) -> dict[str, Floats]:
        """The level codes that pyfixest used, by its name for each effect."""
        names = self.own("_k_fe").index.str.translate(_ALIKE) if self.fixed else ()
        return dict(zip(names, np.atleast_2d(self.own("_fe")).T))

    def _with_instruments(self, source: Source) -> Source:
        spec, second = (self.own(f"_model_spec.{stage}_stage.rhs") for stage in ("first", "second"))
        # formulaic records the levels of a factor only in the first part that has it.
        first = self._read(spec.update(encoder_state=spec.encoder_state | second.encoder_state))[0]
        theirs, ours = first.design.columns, self.whole.design.columns
        excluded = [name for name in theirs if name not in ours]
        instruments = dict(zip(excluded, first.columns(excluded).T))
        source = attached(source, endogenous={*ours} - {*theirs}, instruments=instruments)
        text = self.own("FixestFormula._first_stage").partition("~")[2].strip()
        return replace(
            source, instruments=source.instruments and replace(source.instruments, text=text)
        )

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

    @property
    def kind(self) -> str:
        """pyfixest's name for the fit's covariance."""
        return str(self.own("_vcov_type_detail"))

    def estimates(self) -> Estimates | None:
        if not self.built.names:
            return None
        df = math.inf if hasattr(self.model, "convergence") else float(self.own("_df_t"))
        values, robust = np.ravel(self.own("_beta_hat")), _KINDS.get(self.kind, self.kind)
        return Estimates(values, self.own("_vcov"), self.built.names, df, robust)
