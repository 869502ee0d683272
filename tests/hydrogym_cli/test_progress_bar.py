import functools
import io

from rich.console import Console

from hydrogym_cli import terminal


def test_on_a_terminal_the_bar_shows_its_label_and_its_status(monkeypatch):
    screen = io.StringIO()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "Console", functools.partial(Console, file=screen, force_terminal=True, width=120))
    with terminal.progress_bar("solving") as progress:
        progress(0.5, "bound 12")
    assert "solving" in screen.getvalue()
    assert "bound 12" in screen.getvalue()
