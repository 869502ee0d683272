"""The days of delivery that a contract's name stands for, such as Jan-27, Week 05-27, Q2-27, Cal-28 or ENOYR-28."""

import datetime
import re
from collections.abc import Callable

from hydrogym.reading import dates
from hydrogym.support.text import folded

Span = tuple[datetime.date, datetime.date]  # the first day, and the day after the last

_YEAR, _LONG_YEAR = r"(?P<year>(?:19|20)?[0-9]{2})", r"(?P<year>(?:19|20)[0-9]{2})"
_GAP = r"[-_/.,'’ ]{0,3}"
_TICKER = r"[a-z]{3,}"  # a product's code, to which the period is glued
_WORD = r"[^\W\d_]{3,10}"
_QUARTER = r"(?:q|qtr|quarter|quartal|k|kv|kvartal|kwartaal|t|trim|trimestre)"
_WEEK = r"(?:w|wk|week|uke|uge|u|kw|woche|v|vecka|semaine|semana)"
_CALENDAR = r"(?:cal|calendar(?: year)?|kalender(?:jahr|år)|annual|cy|yr|y|year|jahr|år|año|ano|année|anno|jaar)"


def _months(year: int, first: int, count: int) -> Span:
    later, month = divmod(first - 1 + count, 12)
    return datetime.date(year, first, 1), datetime.date(year + later, month + 1, 1)


def _month(year: int, part: str) -> Span:
    return _months(year, int(part) if part.isdigit() else dates.month_number(part) or 0, 1)


def _run_of_months(year: int, part: str) -> Span:
    first, last = (_month(year, word.strip())[0].month for word in part.split("-"))
    if last < first:
        raise ValueError("the year is that of either end")
    return _months(year, first, last - first + 1)


def _week(year: int, part: str) -> Span:
    monday = datetime.date.fromisocalendar(year, int(part), 1)
    return monday, monday + datetime.timedelta(days=7)


def _quarter(year: int, part: str) -> Span:
    return _months(year, 3 * int(part) - 2, 3)


def _half(year: int, part: str) -> Span:
    return _months(year, 6 * int(part) - 5, 6)


def _season(year: int, part: str) -> Span:
    return _months(year, 4 if part.startswith("s") else 10, 6)


def _year(year: int, part: str) -> Span:
    return _months(year, 1, 12)


_FORMS: list[tuple[re.Pattern[str], Callable[[int, str], Span]]] = [
    (re.compile(rf"(?<![^\W_])(?:{pattern})(?![0-9]|[-/.:, ]+[0-9])"), span)
    for pattern, span in (
        (rf"(?:{_WEEK}|{_TICKER}w){_GAP}(?P<part>[0-9]{{2}}|[0-9](?![0-9])){_GAP}{_YEAR}", _week),
        (rf"{_LONG_YEAR}{_GAP}{_WEEK}{_GAP}(?P<part>[0-9]{{1,2}})", _week),
        (rf"(?:{_QUARTER}|{_TICKER}q){_GAP}(?P<part>[1-4]){_GAP}{_YEAR}", _quarter),
        (rf"(?P<part>[1-4])(?:st|nd|rd|th|er|e|o)?{_GAP}{_QUARTER}{_GAP}{_YEAR}", _quarter),
        (rf"{_YEAR}{_GAP}{_QUARTER}{_GAP}(?P<part>[1-4])", _quarter),
        (rf"{_LONG_YEAR}{_GAP}(?P<part>[1-4])(?:st|nd|rd|th){_GAP}{_QUARTER}", _quarter),
        (rf"h(?P<part>[12]){_GAP}{_YEAR}", _half),
        (rf"(?P<part>sum|summer|sommer|win|winter|vinter){_GAP}{_YEAR}", _season),
        (rf"(?P<part>{_CALENDAR}|{_TICKER}yr){_GAP}{_YEAR}", _year),
        (rf"{_LONG_YEAR}{_GAP}(?P<part>{_CALENDAR}|yearly)(?![^\W_])", _year),
        (rf"{_LONG_YEAR}{_GAP}h(?P<part>[12])", _half),
        (rf"{_LONG_YEAR}{_GAP}(?P<part>sum|summer|sommer|win|winter|vinter)(?![^\W_])", _season),
        (rf"(?P<part>{_WORD} ?- ?{_WORD}){_GAP}{_YEAR}", _run_of_months),
        (rf"(?<!\b[0-9][-/. ])(?<!\b[0-9]{{2}}[-/. ])(?P<part>{_WORD}){_GAP}{_YEAR}", _month),
        (rf"{_TICKER}m(?P<part>[a-z]{{3}}){_GAP}{_YEAR}", _month),
        (rf"(?:m|{_TICKER}m)(?P<part>[0-9]{{2}}|[0-9](?![0-9])){_GAP}{_YEAR}", _month),
        (rf"{_LONG_YEAR}{_GAP}(?P<part>{_WORD})", _month),
        (rf"^{_LONG_YEAR}(?:[-/ ]?m|[-/]|)(?P<part>[0-9]{{2}})$", _month),
        (rf"^(?P<part>[0-9]{{1,2}})[-/]{_LONG_YEAR}$", _month),
        (rf"^(?P<part>[01][0-9])\.{_LONG_YEAR}$", _month),
    )
]


def delivery(name: str) -> Span | None:
    """None if the text names no contract, or several, as a spread does."""
    text = folded(name)
    found: list[tuple[int, int, Span]] = []
    for pattern, span in _FORMS if len(text) < 100 else ():
        for match in pattern.finditer(text):
            year = int(match["year"])
            try:
                days = span(year if year > 99 else year + (2000 if year < 70 else 1900), match["part"])
            except ValueError:  # such as a word that is no month
                continue
            if not any(match.start() < end and start < match.end() for start, end, _ in found):
                found.append((*match.span(), days))
    spans = [days for _, _, days in found]
    return spans[0] if len(set(spans)) == 1 else None
