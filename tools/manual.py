"""Run the code of the manual's pages, and write their real outputs and pictures back.

python tools/manual.py docs/PAGE.md ...

The tests run every page with `run_page`. docs/architecture.md lists the comments that mark a block.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"(?:<!-- (file|not run|output|start of)(?:: ([^\n]*))? -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
_PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+\.png)\)")
_SCREEN = {"width": 900, "height": 820}


class Block(NamedTuple):
    mark: str  # of the comment before it, or empty
    detail: str  # what follows the mark: a file's name, or a reason
    language: str
    text: str
    span: tuple[int, int]  # of the text, in the page

    @property
    def is_run(self) -> bool:
        return not self.mark and self.language in ("python", "sh")


def blocks(page: Path) -> list[Block]:
    found = _BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [Block(*match.groups(default=""), match.span(4)) for match in found]


def run_page(page: Path, folder: Path) -> Iterator[tuple[Block, str]]:
    """Run a page in an empty folder. Yields each block that shows an output or a file, with the real text."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    names: dict[str, Any] = {}
    printed = ""
    with contextlib.chdir(folder):
        for block in blocks(page):
            if block.mark == "file":
                Path(block.detail).write_text(block.text, encoding="utf-8")
            elif block.mark == "output":
                yield block, printed
            elif block.mark == "start of":
                lines = Path(block.detail).read_text(encoding="utf-8").splitlines(keepends=True)
                yield block, "".join(lines[: block.text.count("\n")])
            elif block.is_run and block.language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    exec(compile(block.text, page.name, "exec"), names)
                printed = output.getvalue()
            elif block.is_run:
                printed = "".join(map(_run_command, block.text.splitlines()))


def _run_command(line: str) -> str:
    """Without a shell, so that the manual's commands are the same on every system."""
    program, *arguments = shlex.split(line, comments=True)
    installed = sys.executable if program == "python" else shutil.which(program, path=sysconfig.get_path("scripts"))
    assert installed, f"{program} is not installed for {sys.executable}"
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    return subprocess.check_output([installed, *arguments], env=environment, encoding="utf-8")


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for block, real in reversed(list(run_page(page, folder))):
            start, end = block.span
            text = text[:start] + real + text[end:]
        for picture in _PICTURE.findall(text):
            _take_picture(page.parent / picture, folder)
    page.write_text(text, encoding="utf-8", newline="")


def _take_picture(picture: Path, folder: Path) -> None:
    """From the file of that name which the page's code has written: a picture itself, or the top of a web page."""
    drawn = folder / picture.name
    web_page = drawn.with_suffix(".html")
    if drawn.exists():
        shutil.copyfile(drawn, picture)
    elif web_page.exists():
        from playwright.sync_api import sync_playwright

        with sync_playwright() as playwright:
            chromium = shutil.which("chromium")
            browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
            tab = browser.new_page(viewport=_SCREEN, offline=True)
            tab.goto(web_page.as_uri())
            tab.screenshot(path=picture)
            browser.close()


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        refresh(Path(argument).resolve())
