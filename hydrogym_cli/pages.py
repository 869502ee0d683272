"""Fill a page's template. A page needs no network and runs no script, and users' text in it stays text."""

import base64
from typing import Any

import jinja2

from hydrogym.support.text import printable
from hydrogym.version import __version__
from hydrogym_cli import formats
from oracle.solution import statistical


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hydrogym_cli"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value, keep="\n") if type(value) is str else value,
    )
    environment.filters |= {
        "embedded": _embedded,
        "amount": formats.amount,
        "statistical": statistical,
        "money": formats.money,
        "percent": formats.percent,
        "score": formats.score,
        "uncertainty": formats.uncertainty,
    }
    return environment.get_template(template).render(**values, version=__version__)


def _embedded(figure: Any) -> str:
    """As an image, in which a browser runs nothing, whatever names it holds."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure._repr_svg_().encode()).decode()
