"""What is believed about a value before any data: a `prior`'s text, checked, and its distribution."""

import functools
import math
import re
from typing import Any, NamedTuple

from ode_reference.errors import InputError, finite, located, positive, unknown
from ode_reference.storage.kept import kept
from ode_reference.symbolic.parser import names_in, parse

FAMILIES = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd of log"),
    "gamma": ("mean", "sd"),
    "beta": ("a", "b"),
}
_CALL = re.compile(r"\s*([\w -]+?)\s*\((.*)\)\s*", re.DOTALL)


class Prior(NamedTuple):
    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{each:g}' for each in self.arguments)})"

    @property
    def distribution(self) -> Any:
        """SciPy's, frozen: for draws and for densities."""
        return _distribution(self)


@functools.lru_cache(maxsize=4096)
def parse_prior(text: str) -> Prior:
    """A family and its arguments, which are numbers or arithmetic on them, as in "uniform(1/14, 1/7)"."""
    with located(f"prior {text!r}"):
        if not (call := _CALL.fullmatch(text)):
            raise InputError("write a family and its arguments, such as uniform(0.1, 0.5)")
        family, given = call[1], call[2].split(",") if call[2].strip() else []
        if family not in FAMILIES:
            raise unknown("family", family, FAMILIES)
        names = FAMILIES[family]
        if len(given) != len(names):
            raise InputError(f"{family} takes {len(names)} numbers ({', '.join(names)}), not {len(given)}")
        values = dict(zip(names, _numbers(names, tuple(given)), strict=True))
        _check_arguments(family, values)
    return Prior(family, tuple(values.values()))


@kept
def _numbers(names: tuple[str, ...], texts: tuple[str, ...]) -> tuple[float, ...]:
    return tuple(map(_number, names, texts))


def _number(name: str, text: str) -> float:
    with located(name):
        if names_in(text):
            raise InputError(f"{text.strip()!r} is not a number")
        return finite("it", float(parse(text, {}).expression))


def _check_arguments(family: str, values: dict[str, float]) -> None:
    if "low" in values:
        low, high = values["low"], values["high"]
        if low >= high:
            raise InputError(f"low ({low:g}) must be below high ({high:g})")
        if low < 0:
            raise InputError(f"low is {low:g}, but no parameter or initial value may be negative")
        if not low <= values.get("mode", low) <= high:
            raise InputError(f"mode ({values['mode']:g}) must lie from low ({low:g}) to high ({high:g})")
        if family == "loguniform":
            positive("low", low)
    elif family == "normal":
        positive("sd", values["sd"])
        if values["mean"] < 0:
            raise InputError(f"mean is {values['mean']:g}, but no parameter or initial value may be negative")
    else:
        for name, value in values.items():
            positive(name, value)


@functools.lru_cache(maxsize=4096)
def _distribution(prior: Prior) -> Any:
    from scipy import stats

    match prior:
        case "uniform", (low, high):
            return stats.uniform(low, high - low)
        case "loguniform", (low, high):
            return stats.loguniform(low, high)
        case "triangular", (low, mode, high):
            return stats.triang((mode - low) / (high - low), low, high - low)
        case "normal", (mean, sd):
            return stats.truncnorm(-mean / sd, math.inf, mean, sd)
        case "lognormal", (median, spread):
            return stats.lognorm(spread, scale=median)
        case "gamma", (mean, sd):
            return stats.gamma(mean / sd * (mean / sd), scale=sd / mean * sd)
    return stats.beta(*prior.arguments)
