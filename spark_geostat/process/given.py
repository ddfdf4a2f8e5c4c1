"""The forms in which users may give a model."""

import os
from typing import Protocol, TypeAlias

from spark_geostat.base import InputError
from spark_geostat.data.given import PathLike
from spark_geostat.process.markov import MarkovModel
from spark_geostat.process.model import Model
from spark_geostat.process.skgstat import from_skgstat, is_skgstat


class SkgstatVariogram(Protocol):
    @property
    def fitted_model(self) -> object: ...


ModelLike: TypeAlias = Model | PathLike | SkgstatVariogram
ChainLike: TypeAlias = MarkovModel | PathLike


def given_model(model: object) -> Model | None:
    """The model from text, a file or scikit-gstat; None for "auto"."""
    if isinstance(model, Model):
        return model
    if is_skgstat(model):
        return Model(from_skgstat(model).structures)
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"A model is 'auto', a Model, its text or its file; not {type(model).__name__}."
        )
    if model == "auto":
        return None
    return Model.load(os.fspath(model)) if is_model_file(model) else Model.parse(str(model))


def is_model_file(model: object) -> bool:
    """Whether a model that was given as text or a path names a file."""
    return not isinstance(model, str) or (
        model != "auto" and ("(" not in model or model.lower().endswith(".json"))
    )


def given_chain(model: object) -> MarkovModel | None:
    """The Markov model that was given as an object or a file; None for "auto"."""
    if model is None or isinstance(model, MarkovModel):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The model is 'auto', a MarkovModel or its file; not {type(model).__name__}."
        )
    return None if model == "auto" else MarkovModel.load(os.fspath(model))
