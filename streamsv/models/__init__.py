"""Equations, parameters, priors and simulators."""

from streamsv.errors import UsageError
from streamsv.models.model import Model
from streamsv.models.sv import SV

MODELS = {model.name: model for model in (SV,)}


def find_model(name: str) -> Model:
    if str(name) not in MODELS:
        raise UsageError(f"there is no model {name!r}: choose from {', '.join(MODELS)}")
    return MODELS[name]
