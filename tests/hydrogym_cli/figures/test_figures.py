import numpy as np
import pytest
from random_tasks import CASES

import agents
import hydrogym
from hydrogym_cli import figures


def test_the_figures_show_the_figures_of_the_results():
    comparison = agents.compare("nordic-year", ["even", "max"], episodes=200)
    widths = [bar.get_width() for bar in figures.gaps(comparison).axes[0].patches]
    assert widths == pytest.approx(sorted(100 * result.gap for result in comparison.results.values()))
    bars = figures.regret(comparison, "even").axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(comparison.regret("even").explained)
    level = figures.agent_fans(comparison, "even").axes[0]
    assert (level.lines[0].get_ydata()[0], level.get_ylabel()) == (200, "Level\n(GWh)")
    values = figures.water_values(comparison).axes[0].images[0].get_array()
    assert np.diff(values, axis=0).max() <= 1e-9  # water is worth less the more there is
    with pytest.raises(hydrogym.HydrogymError, match="too large"):
        figures.information_tree(comparison)


def test_an_agent_without_a_gap_is_drawn_without_an_interval():
    comparison = agents.compare("two-dam-transfer", ["random"])
    result = comparison.results["random"]
    assert (result.gap, result.stderr > 0) == (None, True)
    axes = figures.gaps(comparison).axes[0]
    assert not axes.collections
    assert [text.xy[0] for text in axes.texts if text.get_text() == "no gap"] == [0]


def test_the_level_plots_show_the_limits():
    upper, lower, _ = figures.agent_fans(agents.compare(CASES / "licensed-valley.yaml", ["even"]), "even").axes
    limits = {patch.get_label(): patch.get_data().values.tolist() for patch in upper.patches}
    assert limits == {"min_level": [0, 0, 45, 45, 20], "max_level": [100, 70, 70, 100, 100]}
    assert not lower.patches
