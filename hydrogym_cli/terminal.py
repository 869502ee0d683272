"""Tables and JSON on standard output; progress and remarks on standard error. Text is never read as markup."""

import contextlib
import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box, progress
from rich.console import Console
from rich.measure import Measurement
from rich.table import Column, Table
from rich.text import Text

from hydrogym.support.progress import Progress
from hydrogym.support.text import counted, printable
from hydrogym.version import __version__

_SECONDS_BETWEEN_LINES = 5


def say(text: str) -> None:
    print(printable(text))


def remark(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_notes(notes: Sequence[str], warnings: Sequence[str], shows_all: bool) -> None:
    """After the results. The routine ones are only counted, unless it `shows_all`."""
    sys.stdout.flush()
    routine = [note for note in notes if note not in warnings]
    for note in (*warnings, *routine * shows_all):
        remark(note)
    if routine and not shows_all:
        remark(f"--notes shows {counted(len(routine), 'routine note')} on what was read and assumed.")


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(data | {"hydrogym_version": __version__}, indent=2, allow_nan=False))


def print_table(header: Sequence[str] | None, rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are text, and the rest are figures."""
    table = Table(box=box.SIMPLE_HEAD, show_header=header is not None, show_edge=False, pad_edge=False)
    cells = [[Text(printable(cell)) for cell in row] for row in rows]
    for column, name in enumerate(header or [""] * len(cells[0])):
        figures = column >= text_columns
        table.add_column(
            Text(printable(name)), justify="right" if figures else "left", no_wrap=figures, overflow="fold"
        )
    for row in cells:
        table.add_row(*row)
    console = Console(width=None if sys.stdout.isatty() else 1000)
    # In a narrow window, lines that wrap are better than figures that are cut.
    console.width = max(console.width, Measurement.get(console, console.options.update_width(1000), table).minimum)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal, and a line now and then elsewhere."""
    label, console, last = printable(label), Console(stderr=True), time.monotonic()

    def line(done: float, status: str) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            remark(f"{label}: {done:.0%}, {status}")

    if not console.is_terminal:
        yield line
        return
    texts = [progress.TextColumn(f"{{task.fields[{key}]}}", markup=False, table_column=Column()) for key in "ab"]
    columns = (texts[0], progress.BarColumn(), progress.TimeElapsedColumn(), texts[1])
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        job = bar.add_task("", total=None, a=label, b="")
        yield lambda done, status: bar.update(job, total=1, completed=done, b=printable(status))
