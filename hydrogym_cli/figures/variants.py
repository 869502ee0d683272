"""The figure of a comparison of variants."""

import numpy as np
from matplotlib.figure import Figure

from hydrogym.support.text import figure_text
from hydrogym_cli.figures.style import NUMBERS, stacked
from oracle.advising.what_if import WhatIf

_GAIN, _LOSS = "#0072B2", "#D55E00"


def changes(result: WhatIf, label: str) -> Figure:
    """A bar for each variant, with the range that the bounds allow."""
    change, low, high = np.transpose([(each.change, each.low, each.high) for each in result.variants.values()])
    figure, (axes,) = stacked(1, 0.4 * len(change), 0.8)
    places = np.arange(len(change))
    axes.barh(
        places, change, 0.6, color=np.where(change > 0, _GAIN, _LOSS), xerr=[change - low, high - change], capsize=3
    )
    axes.axvline(0, color="#000000", linewidth=0.8)
    axes.set_yticks(places, [figure_text(name, 24) for name in result.variants])
    axes.invert_yaxis()
    axes.set_xlabel(figure_text(label, 50))
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(NUMBERS)
    return figure
