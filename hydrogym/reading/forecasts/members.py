"""Tell an ensemble's members from the other series of its file, by their labels and then by their figures."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from hydrogym.reading.forecasts import words
from hydrogym.reading.layout.words import hints_at, without_unit, words_of
from hydrogym.support.arrays import Array
from hydrogym.support.errors import HydrogymError, listing, warn

_ALIKE = 8.0  # the most by which the sizes of two series of one river differ, if nothing says that they are members
_SUMMARIES = (np.nanmin, np.nanmax, np.nanmean, np.nanmedian)


def stem(label: str) -> str:
    """What members have in common: a label without its numbers, and without a letter that stands for one."""
    return " ".join(re.sub(r"[0-9]+|\b[a-z]$", " ", words_of(without_unit(label)).strip()).split())


def flows_among(labels: Sequence[str]) -> list[int]:
    """Those that may be forecasts of a flow, by their labels alone."""
    found = list(range(len(labels)))
    found = _preferring(found, lambda n: not words.says_no_flow(labels[n]))
    return _preferring(found, lambda n: not words.says_past(labels[n]))


def _preferring(found: list[int], suits: Callable[[int], bool]) -> list[int]:
    return [n for n in found if suits(n)] or found


def members_among(series: pd.DataFrame, what: str) -> list[int]:
    """The positions of the members among the columns, whose labels may repeat."""
    labels = [str(label) for label in series.columns]
    values = series.to_numpy(dtype=float)
    found = [n for n in flows_among(labels) if np.isfinite(values[:, n]).any()]
    plain = [n for n in found if not words.says_statistic(labels[n])]
    if not plain:
        return _from_statistics(found, labels)

    families: dict[str, list[int]] = defaultdict(list)
    for n in plain:
        families[stem(labels[n])].append(n)
    groups = [n for family in families.values() if len(family) > 1 for n in family]
    groups = _preferring(groups, lambda n: hints_at(labels[n], "inflow") or words.says_member(stem(labels[n])))
    stems = list(dict.fromkeys(stem(labels[n]) for n in groups))
    if len(stems) > 1:
        raise _in_doubt(what, [os.path.commonprefix([labels[n] for n in families[each]]) + "*" for each in stems])
    if stems and all(_is_a_gauges_number(labels[n]) for n in groups):
        raise _in_doubt(what, [labels[n] for n in groups])
    if stems:
        controls = [n for n in plain if n not in groups and _is_a_control(labels[n], stems[0])]
        return sorted(groups + [n for n in controls if not _sums_up(values[:, n], values[:, groups])])

    centres = [n for n in found if words.rank_as_centre(labels[n]) is not None and hints_at(labels[n], "inflow")]
    if centres and not any(hints_at(labels[n], "inflow") for n in plain):
        return _from_statistics(centres, labels)
    return _from_lone_series(plain, labels, values, what)


def _from_statistics(found: list[int], labels: list[str]) -> list[int]:
    """The mean or the median. Quantiles without either stand in for members."""
    ranks = {n: rank for n in found if (rank := words.rank_as_centre(labels[n])) is not None}
    best = [n for n, rank in ranks.items() if rank == min(ranks.values())]
    return best or found


def _is_a_gauges_number(label: str) -> bool:
    """Members are counted, or bear the year of their weather."""
    number = without_unit(label).strip()
    is_a_members = re.fullmatch(r"(18|19|20)[0-9]{2}(\.0)?|[0-9]{1,3}\.0", number)
    return bool(re.fullmatch(r"[0-9.]{4,}", number)) and not is_a_members


def _is_a_control(label: str, family: str) -> bool:
    """As "flow" is beside "flow member 1"."""
    return words.says_control(label) or family.startswith(" ".join(words_of(without_unit(label)).split()) + " ")


def _from_lone_series(found: list[int], labels: list[str], values: Array, what: str) -> list[int]:
    """Series with names of their own, such as those of weather models."""
    found = _preferring(found, lambda n: hints_at(labels[n], "inflow"))
    found = _preferring(found, lambda n: words.says_forecast(labels[n]))
    found = _preferring(found, lambda n: not _is_a_code(values[:, n]))
    for n in found[::-1]:
        others = [other for other in found if other != n]
        if len(others) >= 3 and _sums_up(values[:, n], values[:, others]):
            found = others
    sizes = np.abs(np.nanmean(values[:, found], axis=0))
    names = [labels[n] for n in found]
    may_be_rivers = len(found) > 1 and not any(map(words.says_case, names))
    if sizes.max() > _ALIKE * sizes.min() or (may_be_rivers and len(found) == 2):
        raise _in_doubt(what, names)
    if may_be_rivers:
        warn(f"{what}: {listing(names, 5)} are taken for members. To choose one, give --forecast-column")
    return found


def _is_a_code(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 2 and bool((known == round(known[0])).all())


def _sums_up(values: Array, members: Array) -> bool:
    """Whether a series is the members' least, greatest, mean or median at every time, but for rounding."""
    known = np.isfinite(values) & np.isfinite(members).any(axis=1)
    if known.sum() < 2:
        return False
    allowed = 0.002 * np.abs(values[known]).mean()
    return any((np.abs(each(members[known], axis=1) - values[known]) <= allowed).all() for each in _SUMMARIES)


def _in_doubt(what: str, labels: list[str]) -> HydrogymError:
    return HydrogymError(f"{what}: the forecast may be in {listing(labels)}. Choose with --forecast-column")
