"""Estimators as plain data, so that a grid's attributes can record those inside another."""

from importlib import import_module
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

REDUCTIONS = ("average", "max", "mean", "median", "min", "sum")


def estimator_name(estimator: Any) -> str:
    """The package and the class, such as ``verde.Trend``."""
    return f"{type(estimator).__module__.partition('.')[0]}.{type(estimator).__name__}"


def estimator_class(name: str) -> type | None:
    """The public estimator of Verde's or ours that has this name, if there is one."""
    package, _, name = name.partition(".")
    kind = getattr(import_module(package), name, None) if package in ("verde", "geogrid") else None
    return kind if isinstance(kind, type) and issubclass(kind, BaseEstimator) else None


def describe(value: Any) -> Any:
    """An estimator as plain data, for JSON, with its parameters as they were estimated."""
    if hasattr(getattr(value, "_fit", None), "parameters"):
        parameters = value._fit.parameters
    elif isinstance(value, BaseEstimator):
        parameters = value.get_params(deep=False)
    elif isinstance(value, list | tuple):
        return [describe(item) for item in value]
    else:
        known = [name for name in REDUCTIONS if value is getattr(np, name)]
        return {"reduction": known[0]} if known else value
    parameters = {name: describe(item) for name, item in parameters.items()}
    return {"class": estimator_name(value), "parameters": parameters}


def described(value: Any) -> Any:
    """The inverse of :func:`describe`. It builds only Verde's estimators and ours."""
    if isinstance(value, list | tuple):
        return type(value)(described(item) for item in value)
    if not isinstance(value, dict):
        return value
    if value.get("reduction") in REDUCTIONS:
        return getattr(np, value["reduction"])
    if set(value) != {"class", "parameters"}:
        return value
    if (kind := estimator_class(value["class"])) is None:
        raise ValueError(f"The step {value['class']} is not Verde's or geogrid's. Give the object.")
    return kind(**{key: described(item) for key, item in value["parameters"].items()})
