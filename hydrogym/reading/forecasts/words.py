"""What the headers of a forecast say."""

import re

from hydrogym.reading.layout.words import says_issued, without_unit, words_of

_ISSUE = (
    r"\b(run|init\w*|ref|reference|base|basis|origin|analysis|made|produced|as ?of|lauf|utstedt|utfärdad|"
    r"[eé]mission|emiss[aã]o|ausgabe\w*|ausgegeben)\b"
)
_LEAD = r"\b(lead\w*|horizon\w*|step|ahead|vorlauf\w*|[eé]ch[eé]ance|ledetid|forecast (hour|day|period)s?|fhr)\b"
_MEMBER = (
    r"(ens(emble)? ?|forecast )?(member|mem|mbr|ens|ensemble|number|reali[sz]ation|trace|run|scenario|perturbation|"
    r"medlem|mitglied|membre|miembro|membro|szenario|escenario|cen[aá]rio)( ?(id|no|nr|number|index|name))?"
)
_PLACE = (
    r"\b(station|site|gauge|gage|location|river|lake|reservoir|catchment|basin|reach|stasjon|pegel|messstelle|"
    r"lat\b|lon\b|l\w+itude)"
)
_OTHER = (
    r"rain|precip|\bprcp\b|nedb[øo]r|nederbörd|niederschlag|pluie|lluvia|chuva|temp\b|temperat|\bt ?(2 ?m|air)\b|"
    r"snow|\bswe\b|sn[øö]|schnee|neige|nieve|evap|\bwind|humid|pressure|radiat|soil|\barea\b|\bkm[2²]|elev|altitud|"
    r"\b(stage|level|height|lat|lon|latitude|longitude|price|quality|flag|code|status|version|index|weight|"
    r"probability|count|unnamed|tp|surface|threshold|return period|outflow|release|spill|rp ?[0-9]+)\b"
)
_OTHER_UNIT = r"[(\[]\s*(mm(/\w+)?|°.*|deg.*|[ckf]|%|m|cm|ft|km[2²]|hpa|m/s)\s*[)\]]"
_IDENTITY = r"(\w+ )*id|(station|site|gauge|gage|location|reach|stasjon\w*|messstelle\w*) ?(no|nr|number)?"
_CASE = (
    r"\b(dry|wet|normal|low|mid|medium|high|base|best|worst|tørr\w*|våt\w*|trocken|nass|ecmwf|ifs|gfs|gefs|icon|cosmo|"
    r"arome|arpege|meps|ukmo|gem)\b"
)
_PAST = r"\b(obs\w*|measured|actual|histor\w*|climat\w*|long ?term|last year|gemessen|målt)\b"
_CENTRES = (r"\b(mean|avg|average|mittel\w*|middel\w*|snitt|medel\w*|moyenne|m[eé]dia)\b", r"\bmedian\w*")
_RANGE = (
    r"\b(min|max|minim\w+|maxim\w+|maks\w*|lower|upper|std\w*|sd|deviation|spread|variance|sum|total|range|"
    r"[pq] ?[0-9]{2}|[0-9]+ ?(th|pct)|percentile|quantile|quartile)\b|%"
)
_HOURS = {
    r"h|hrs?|hours?|stunden?|timer|heures?|horas?|fhr": 1.0,
    r"d|days?|tage?|dager|døgn|jours?|d[ií]as?": 24.0,
    r"weeks?|wochen?|uker?": 168.0,
    r"min|minutes?": 1 / 60,
}


def says_issue(label: str) -> bool:
    """Whether a date under or after these words is when a forecast was made."""
    return says_issued(words_of(label)) or bool(re.search(_ISSUE, words_of(label)))


def announces_issue(text: str) -> bool:
    """Likewise for the words of a title, up to a date. What a forecast is "for" or runs "from" is no issue."""
    is_of_a_forecast = re.search(r"(forecast|prognos\w*|vorhersage)( (date|of|vom))?$", words_of(text).strip())
    return says_issue(text) or bool(is_of_a_forecast)


def says_running_total(label: str) -> bool:
    return bool(re.search(r"cumul|kumul", words_of(label)))


def says_case(label: str) -> bool:
    """Whether a series is one outcome of several, by the name of a weather model or of a kind of year."""
    return bool(re.search(_CASE, words_of(label)))


def says_lead(label: str) -> bool:
    return bool(re.search(_LEAD, words_of(label))) and not re.search(r"[0-9]", label)


def says_member(label: str) -> bool:
    """Whether a column names the member that each row belongs to."""
    return bool(re.fullmatch(_MEMBER, " ".join(words_of(label).split())))


def says_place(label: str) -> bool:
    return bool(re.search(rf"^id$|{_PLACE}", words_of(label)))


def says_no_flow(label: str) -> bool:
    """Whether a series is another quantity, such as rain or a gauge's number."""
    is_an_identity = re.fullmatch(_IDENTITY, words_of(without_unit(label)).strip())
    return bool(re.search(_OTHER, words_of(label)) or re.search(_OTHER_UNIT, label.casefold()) or is_an_identity)


def says_past(label: str) -> bool:
    return bool(re.search(_PAST, words_of(label)))


def says_forecast(label: str) -> bool:
    return bool(re.search(r"forecast|fcst|progno|vorhersage|pr[eé]vis|pron[oó]stico", words_of(label)))


def says_control(label: str) -> bool:
    """Whether a series is the member that is not perturbed."""
    return bool(re.search(r"\b(control|ctrl|ctl|cf|kontroll\w*)\b", words_of(label)))


def rank_as_centre(label: str) -> int | None:
    """0 for a mean and 1 for a median. None for any other series."""
    return next((rank for rank, words in enumerate(_CENTRES) if re.search(words, words_of(label))), None)


def says_statistic(label: str) -> bool:
    """Whether a series sums up the members."""
    plain = without_unit(label)
    return rank_as_centre(plain) is not None or bool(re.search(_RANGE, words_of(plain) + "%" * ("%" in plain)))


def hours_in_unit(text: str) -> float | None:
    """Of the unit of time that the text names."""
    return next((hours for words, hours in _HOURS.items() if re.search(rf"\b({words})\b", words_of(text))), None)
