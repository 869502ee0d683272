"""The errors and warnings that a user can act on."""

import contextlib
import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator

_PASSED_THROUGH = ("hydrogym", "oracle", "agents", "functools", "contextlib")

FORCE = "--force (in Python, force=True)"


class HydrogymError(ValueError):
    """Something is wrong with the input. The message names the place and the cause."""


class TooLargeError(HydrogymError):
    """The input is past a limit in `hydrogym.support.limits`."""


class DamagedError(HydrogymError):
    """A stored file cannot be read, as when it was cut short. One of a later format is not damaged."""


class HydrogymWarning(UserWarning):
    """The work goes on, but not quite as it was asked for."""


def warn(message: str) -> None:
    """Attributed to the user's line that led here, so that filters by module and "once" mean what they expect."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_THROUGH:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, HydrogymWarning, stacklevel=level)


@contextlib.contextmanager
def reworded_warnings(reword: Callable[[str], str]) -> Iterator[None]:
    """Ours are given when the block ends, in other words."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HydrogymWarning)
            yield
    finally:
        for each in caught:
            if each.category is HydrogymWarning:
                warn(reword(str(each.message)))
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """Ours are dropped, as for work that only serves other work, whose own warnings are given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrogymWarning)
        yield


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name the choice nearest to `word`, or list the choices if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return "the choices are " + listing(by_folded.values()) if by_folded else "there are none"


def listing(names: Iterable[str], most: int = 30) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def missing_extra(feature: str, extra: str) -> HydrogymError:
    return HydrogymError(
        f'{feature} needs the {extra!r} extra. In your checkout of this project, run: pip install ".[{extra}]"'
    )
