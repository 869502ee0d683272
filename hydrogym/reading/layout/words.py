"""What the words in a file's titles and headers say: of times, of the series, of its unit and of missing values."""

import re
import unicodedata
from collections.abc import Iterable

from hydrogym.support.text import folded

_TIMES = {
    "year": r"years?|yr|yyyy|år|aar|jahr|année|annee|año|ano|anno|jaar|vuosi|rok|godina|год|年",
    "month": r"months?|mon?|mm|mnth|måned|maaned|mnd|månad|monat|mois|mes|mês|mese|maand|kuukausi|miesiąc|месяц|月",
    "quarter": r"quarters?|qtr|q|kvartal|kv|quartal|kwarta+[lł]|trimestre|neljännes|квартал",
    "week": r"(iso.?)?weeks?|wk|uke|vecka|woche|kw|semaine|semana|settimana|uge|viikko|tydzień",
    "doy": r"doy|day.?of.?year|jday|julian.?day",
    "day": r"days?|dd|dag|tag|jour|día|dia|giorno",
    "hour": r"(delivery|oper\w*|opr|trading)?.?(hours?\D*|hr)|hh|he|time|tid|kl\.?|klokke.*|"
    r"stunde|uhrzeit|zeit|heure|hora|ora|from|von|start",
    "period": r"(delivery|oper\w*|opr|trading|settlement|dispatch)?.?(per[ií]od[eo]?|intervall?o?|quarter(.?hour)?|"
    r"half.?hour)(.?(id|no|number))?|sp|tp|qh|viertelstunde|kvarter",
    "minute": r"minutes?|minutt",
    "date": r".*(date|time|dato|datum|tid|zeit|fecha|data|period|mtu|day|week|month|unix|epoch).*|ts?",
}
_HEIGHT = (
    r"elevation|\belev\b|height|altitud|\bstage\b|water.?level|va[nt]+e?n?st[aå]nd|wasserstand|waterstand|pegel|"
    r"höhe|høyde|\bkote\b|\bc[oô]t[ae]\b|hauteur|vedenkorkeus|rzędna|\bquota\b"
)
_SHARE = r"f[yü]ll\w*grad|täyttöaste|\b(share|fraction|ratio|rate|full|taux|anteil|andel)\b"
_FILLING = rf"{_SHARE}|\bfill|fyll|füll|remplissage|llenado|riempimento|enchimento"
_TRADED = (
    r"\btrad(e|ed|ing)\b|tradedate|handel|\bas ?of\b|quot|valuation|curve ?date|publi|negoci|cotiz|cotation|notier|"
    r"noter|börsentag|business ?da|price ?date|observ|snapshot|kursdat|expir"
)
_ISSUED = r"emit|emisi|issue|creat|export|publi|generat|updat|print|erstell|stand"
_SERIES = {
    "price": r"pri[csx]|preis|precio|preço|prezzo|/[km]wh|lmp|\brrp\b",
    "inflow": r"flow|discharge|vannf|vattenf|tilsig|m3/s|cfs|cumec|abfluss|zufluss|d[eé]bit|caudal|vaz[aã]o|"
    r"00060|^q\b|^dis\d*\b",
    "forward": r"pri[csx]|preis|precio|preço|prezzo|/[km]wh|settle|close",
    "level": r"level|stor(age|ed)|volum|content|magasin|fylling|inhalt|nivel|niveau|" + _HEIGHT + "|" + _FILLING,
}
_ENDS = (
    r"\b(end|ending|ended|to|until|til|till|bis|ende|fin|slutt|slut|last|hasta)\b|"
    r"(interval|period|date|time)end|(liefer|leverings?)(ende|slutt)"
)
_STARTS = (
    r"\b(start|starting|begin|beginning|from|fra|från|von|beginn|début|inicio|início|first|desde)\b|"
    r"(interval|period|date|time|liefer|leverings?)(start|beginn)"
)
_SAYS_ENDING = r"(hour|interval|period|week)[ -]ending|end of (the |each )?(\w+ )?(hour|interval|period)"
_AT_THE_END = (
    r"\b(end|close|last day) of (the |each |every )?(day|week|month|period)|\b(day|week|month|period) ?end\b|"
    r"\beo[dmp]\b|\b(closing|ending) (storage|level|volume)|\bultimo\b|(tages|wochen|monats)ende|ende des monats|"
    r"\b(fin|final|fim|fine) (de|du|del|do)? ?(mois|semaine|mes|mês|mese|semana)|"
    r"(måned|månad|uke|vecka)\w* ?(slutt|slut|utgang)|(utgangen|slutten|slutet) av (måned|månad|uke|veck)"
)
_CENTS = r"c|ct|cts|cents?|eurocent|c€|€c|€ct|¢|p|pence|[øö]re|oere|ore|rp|snt|c[eé]ntimos?"
_MONEY = (
    rf"(?:(?<![^\W\d_])({_CENTS})|[$€£¥円元₩₹₺₽]|"
    r"(?<![^\W\d_])(?!kwh|mwh)(?:[a-z]{3}|kr|kroner|euros?|dollars?|pesos?|zł))"
)
_MISSING = (
    r"rinval|missing|no.?data|fill.?value|invalid|null|not available|fehlwert|fehlend|lücke|ausfall|manglende|saknas|"
    r"manquant|lacune|sin datos?|faltante|mancant"
)
_MARK = r"(?<![\d.,])(-?\d+(?:[.,]\d+)?(?:e\+?\d+)?)"


def plain(text: str) -> str:
    """`folded`, and without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", folded(text)) if not unicodedata.combining(c))


def without_unit(label: str) -> str:
    return re.sub(r"\s*[(\[].*", "", label)


def labelled(labels: Iterable[str], *kinds: str) -> bool:
    """Whether any label names one of these parts of a time, or without `kinds` any part."""
    return any(re.fullmatch(_TIMES[kind], without_unit(folded(label))) for label in labels for kind in kinds or _TIMES)


def hints_at(text: str, kind: str | None) -> bool:
    """Whether the text suits a kind of series. Without one, a price or an inflow."""
    return any(re.search(_SERIES[each], folded(text)) for each in ([kind] if kind else ["price", "inflow"]))


def words_of(label: str) -> str:
    return re.sub(r"[_\W]|(?<=[a-z])(?=[A-Z])", " ", label).lower()


def says_height(text: str) -> bool:
    return bool(re.search(_HEIGHT, words_of(text)))


def says_store(text: str) -> bool:
    return bool(re.search(r"stor(age|ed)|volum|content|inhalt|innhold|innehåll|embalsad|almacen", words_of(text)))


def says_filling(text: str, surely: bool = False) -> bool:
    """`surely` leaves out the words that are also used for an amount."""
    return bool(re.search(_SHARE if surely else _FILLING, words_of(text)))


def says_traded(label: str) -> bool:
    """Whether a header of dates is about trading, and so not about delivery."""
    return bool(re.search(_TRADED, words_of(label)))


def says_expiry(label: str) -> bool:
    """Whether a header of dates is about the end of trading."""
    return bool(re.search(r"expir|verfall|(last|final) trading|letzter handel|siste handel", words_of(label)))


def says_issued(text: str) -> bool:
    """Whether a date after these words would be the file's own."""
    return bool(re.search(rf"\b(?:{_ISSUED})", plain(text)))


def says_unit(label: str) -> bool:
    return bool(re.search(r"\b(units?|uom|enhet|einheit|unidade?|unité)$", words_of(label)))


def says_identity(label: str) -> bool:
    return bool(
        re.search(r"\b(id|station|site|gauge|member|scenario|plant|node|stasjon|messstelle)\b", words_of(label))
    )


def which_end(label: str) -> str | None:
    """ "start" or "end", if a header of times says which it marks."""
    words = words_of(label)
    if re.search(_STARTS, words):
        return "start"
    return "end" if re.search(_ENDS, words) or words.replace(" ", "") in ("settlementdate", "he") else None


def says_ending(heading: str) -> bool:
    return bool(re.search(_SAYS_ENDING, folded(heading)))


def says_at_the_end(text: str) -> bool:
    """Whether levels are those at the end of the day, the week or the month that dates them."""
    return bool(re.search(_AT_THE_END, " ".join(words_of(text).split())))


def price_units(text: str) -> set[str]:
    """The keys of `PRICE_UNITS` that the text names."""
    found = re.findall(rf"(?:{_MONEY}\.?\s*(?:/|per|pr\.?|por|par|pro|je|_)|\bper)[\s_]*([km])wh", folded(text))
    return {"MWh" if size == "m" else "cent/kWh" if cents else "kWh" for cents, size in found}


def declared_marks(heading: str) -> list[str]:
    """The figures that a heading gives for a missing value. One that could be a count must be called a mark."""
    marks = []
    for line in folded(heading.replace("\n", "¶")).split("¶"):
        after = [(m[0], m[1]) for m in re.finditer(rf"(?:{_MISSING})[^\d|]{{0,40}}?{_MARK}(?![-/:]?\d)", line)]
        before = [(m[0], m[1]) for m in re.finditer(rf"{_MARK}[^\d|]{{1,25}}?(?:{_MISSING})", line)]
        for words, mark in after + before:
            is_called_one = re.search(r"rinval|code|mark|flag|indicat|fill|data.?value|kennung", words)
            if is_called_one or re.fullmatch(r"-[1-9].*|(\d)\1{3,}([.,]\d+)?|.*e.*", mark):
                marks.append(mark)
    return marks
