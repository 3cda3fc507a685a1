"""The models that a market file can name."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

from ratesfw.foundation.arrays import number
from ratesfw.foundation.curves import CurveLike
from ratesfw.foundation.dates import DatesLike
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import require
from ratesfw.foundation.text import fold_name
from ratesfw.models import G2, BlackKarasinski, Cheyette, HullWhite, LognormalRates, Model

OTHER_KEYS = "type", "file", "step_dates", "knots", "calibrate"  # of a [model] table


class ModelType(NamedTuple):
    """Its `parameters` are its keys, each with the guess that a fit starts from."""

    kind: type[Model]
    parameters: dict[str, float]
    volatilities: tuple[str, ...] = ("volatility",)  # which a fit always moves, even if the file gives them

    def build(self, curve: CurveLike, values: Mapping[str, Any], step_dates: DatesLike) -> Model:
        """A class takes its parameters in one mapping, as `Model` does, or else by keyword."""
        terms: dict[str, Any] = self.parameters | dict(values)
        if "parameters" in inspect.signature(self.kind).parameters:
            terms = {"parameters": terms}
        else:
            terms = {name: own[0] if isinstance(own, list) and len(own) == 1 else own for name, own in terms.items()}
        return self.kind(curve, **(terms | {"step_dates": step_dates} if step_dates else terms))


_BUILT_IN = {
    "hull-white": ModelType(HullWhite, {"mean_reversion": 0.03, "volatility": 0.01}),
    "black-karasinski": ModelType(BlackKarasinski, {"mean_reversion": 0.03, "volatility": 0.3}),
    "lognormal-rates": ModelType(LognormalRates, {"volatility": 0.3}),
    "g2": ModelType(G2, {"a": 0.03, "sigma": 0.01, "b": 0.5, "eta": 0.01, "rho": -0.5}, ("sigma", "eta")),
    "cheyette": ModelType(Cheyette, {"mean_reversion": 0.03, "volatility": 0.01}),
}
MODELS = dict(_BUILT_IN)


def register_model(name: str, model_class: type[Model], parameters: Mapping[str, float]) -> None:
    """Let market files name a model of your own, as `type = name` under `[model]`.

    `parameters` are the keys of that table, each with the value that a calibration starts from. The class is built as
    `model_class(curve, parameters)`, or with keywords if its constructor has no argument of that name.

    Examples:
        >>> class Tame(rf.HullWhite): ...
        >>> rf.register_model("tame", Tame, {"mean_reversion": 0.5, "volatility": 0.005})
    """
    require(name, str, "name", "a name for market files")
    require(parameters, Mapping, "parameters", "a mapping of names to numbers")
    if not (isinstance(model_class, type) and issubclass(model_class, Model)):
        raise InputError(f"model_class must be a subclass of Model, such as a MarkovModel, not {model_class!r:.60}")
    if not fold_name(name) or fold_name(name) in map(fold_name, _BUILT_IN):
        raise InputError(f"{name!r} is blank, or is the name of one of ratesfw's own models; choose another")
    for key in (key for key in parameters if key in OTHER_KEYS or not isinstance(key, str) or "[" in key):
        raise InputError(f"{key!r} cannot be a parameter's name in a market file")
    for same in [known for known in MODELS if fold_name(known) == fold_name(name)]:
        del MODELS[same]
    MODELS[name] = ModelType(model_class, {key: number(value, key) for key, value in parameters.items()})


def type_name(model: Model) -> str | None:
    """That of its own class, or else of its nearest base that has one."""
    return next((name for base in type(model).__mro__ for name, own in MODELS.items() if own.kind is base), None)
