"""The error that bad input raises, and the checks and wording shared by its messages."""

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A model, file or option cannot be used. The message names the cause."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any InputError raised inside with the file or entry that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, suggesting the nearest."""
    options = list(choices)
    message = f"unknown {kind} {name!r}."
    if not options:
        return InputError(f"{message} There are none to choose from.")
    folded = {option.casefold(): option for option in options}
    if nearest := difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5):
        message += f" Did you mean {folded[nearest[0]]!r}?"
    return InputError(f"{message} Choices: {', '.join(options[:40])}{', ...' * (len(options) > 40)}")


def finite(what: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        text = " (text in quotes)" * isinstance(value, str)
        raise InputError(f"{what} must be a number, not {value!r}{text}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}")
    return number


def non_negative(what: str, value: object) -> float:
    if (number := finite(what, value)) < 0:
        raise InputError(f"{what} must not be negative, but is {number:g}")
    return number


def positive(what: str, value: object) -> float:
    if (number := finite(what, value)) <= 0:
        raise InputError(f"{what} must be above 0, but is {number:g}")
    return number


def whole(what: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    number = int(value)
    if number < least:
        raise InputError(f"{what} must be at least {least:,}, but is {number:,}")
    if most is not None and number > most:
        raise InputError(f"{what} must be at most {most:,}, but is {number:,}")
    return number


def bad_rate(transition: str, value: float, time: float) -> InputError:
    fault = "negative" if value < 0 else "not finite"
    return InputError(f"the rate of transition {transition!r} is {fault} ({value:.6g}) at t = {time:.6g}")


def missing_extra(extra: str, purpose: str) -> InputError:
    return InputError(
        f'{purpose} needs the {extra!r} extra. In the malaria-abm folder, run: pip install ".[{extra}]"'
    )
