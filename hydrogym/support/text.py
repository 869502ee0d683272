"""Keep users' text as text in terminals, figures and spreadsheets."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

_INVISIBLE = {"Cc", "Cf", "Cs", "Cn", "Zl", "Zp"}


class Routine(str):
    """A note that tells how figures came about, and asks nothing of the reader. Advice folds such notes away."""

    __slots__ = ()


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, which could otherwise move the cursor or reorder a line."""
    return "".join(
        c.encode("unicode_escape").decode() if unicodedata.category(c) in _INVISIBLE and c not in keep else c
        for c in text
    )


def folded(label: str) -> str:
    """A label without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def figure_text(text: str, most: int) -> str:
    """At most `most` characters, which matplotlib will not take for mathematics."""
    shown = printable(text)
    if len(shown) > most:  # names often differ only at their ends
        shown = shown[: (most - 1) // 2] + "…" + shown[-(most // 2) :]
    return shown.replace("$", r"\$")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which no text cell can be taken for a formula."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell(value) for value in row] for row in (header, *rows))
    return text.getvalue()


def labelled(name: str, cloned: bool, uses_gradients: bool = False) -> str:
    """An agent's name as every table shows it."""
    return (
        f"{name} (cloned from the oracle)"
        if cloned
        else f"{name} (uses the simulator's gradients)"
        if uses_gradients
        else name
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
