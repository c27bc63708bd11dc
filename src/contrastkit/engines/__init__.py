"""Ask patsy or formulaic to parse, evaluate and name. Their private names stay in here."""

from contrastkit.engines.formulaic_engine import FormulaicEngine
from contrastkit.engines.patsy_engine import PatsyEngine
from contrastkit.engines.protocol import Engine

ENGINES: dict[str, type[Engine]] = {"patsy": PatsyEngine, "formulaic": FormulaicEngine}
