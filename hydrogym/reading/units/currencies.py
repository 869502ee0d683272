"""Which currency a header names, and whether two names can mean the same money."""

import re

from hydrogym.support.errors import warn

_CODES = re.compile(
    "ALL|ARS|AUD|BAM|BGN|BRL|CAD|CHF|CLP|CNY|COP|CRC|CZK|DKK|EUR|GBP|GEL|HRK|HUF|IDR|INR|ISK|JPY|KRW|MKD|MXN|MYR|NOK|"
    "NPR|NZD|PEN|PHP|PLN|RON|RSD|RUB|SEK|SGD|THB|TRY|UAH|USD|UYU|VND|ZAR"
)
_WORDS = ("ALL", "BAM", "CAD", "COP", "GEL", "PEN", "RON", "RUB", "TRY")  # which count only before a unit of energy
_SIGNS = {
    "NZD": r"nz ?\$",
    "AUD": r"au? ?\$",
    "CAD": r"ca? ?\$",
    "USD": r"us ?\$",
    "BRL": r"r ?\$",
    "EUR": r"c?€|euros?\b|eurocents?\b",
    "GBP": r"£|pence\b|p ?/ ?kwh",
    "CHF": r"rp\.? ?/ ?kwh",
    "PLN": r"zł",
    "SEK": r"öre\b",
    "kr": r"(?:kr|kroner|kronor|øre|oere)\b",
    "$": r"\$",
}
_SHARED_SIGNS = {
    "$": ["ARS", "AUD", "CAD", "CLP", "COP", "MXN", "NZD", "SGD", "USD", "UYU"],
    "kr": ["DKK", "ISK", "NOK", "SEK"],
}
_SIGN = re.compile("|".join(f"(?<![^\\W\\d_])({pattern})" for pattern in _SIGNS.values()))


def currencies_in(text: str) -> set[str]:
    """As codes such as NOK, or "$" and "kr", which several currencies share."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|_", " ", text).casefold()
    found = {
        code
        for word, per_energy in re.findall(r"(?<![^\W\d])([a-z]{3})(?![^\W\d])(?=(\W*(?:per )?[km]wh)?)", words)
        if _CODES.fullmatch(code := word.upper()) and (per_energy or code not in _WORDS)
    }
    found |= {list(_SIGNS)[(match.lastindex or 1) - 1] for match in _SIGN.finditer(words)}
    return {name for name in found if found.isdisjoint(_SHARED_SIGNS.get(name, ()))}


def currency_named(name: str) -> str | None:
    """For a text that is nothing but the name of some money."""
    return min(currencies_in(f"{name}/MWh"), default=None)


def same_money(one: str, other: str) -> bool:
    one, other = (currency_named(name) or name.casefold() for name in (one, other))
    return one == other or one in _SHARED_SIGNS.get(other, ()) or other in _SHARED_SIGNS.get(one, ())


def warn_of_two_currencies(named: dict[str, str | None]) -> None:
    """`named` has the currency, where one is known, of each thing that goes into one sum."""
    known = [(what, currency) for what, currency in named.items() if currency]
    for what, currency in known[1:]:
        if not same_money(known[0][1], currency):
            warn(
                f"two currencies: {known[0][1]} for {known[0][0]}, and {currency} for {what}. Nothing is converted, "
                "so give all money in one of them"
            )
