"""Read any other library's model, fit or matrix."""

from __future__ import annotations

from contrastkit.engines.protocol import Namespace
from contrastkit.sources.built import Built
from contrastkit.sources.panels import read_panel
from contrastkit.sources.settings import Foreign, Setting
from contrastkit.sources.source import Source
from contrastkit.sources.statsmodels_models import setting_of


def read_model(given: Foreign, namespace: Namespace) -> Source | Built:
    """It stays a bare matrix if it has no variables, and nothing beside its columns."""
    if panel := read_panel(given):
        return panel
    built = Built.of(given)
    setting = Setting() if built.model is None else setting_of(built.model)
    source = built.source(namespace)
    if source is None and setting.is_plain:
        return built
    return setting.applied(source or built.bare_source(has_intercept=setting.groups is None))
