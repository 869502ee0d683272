"""What a page holds beside its figures, and a reader does not take for a part of them: hidden text and footnotes."""

import re
from collections.abc import Mapping

RAISED, LOWERED = "\ue000", "\ue001"  # around the text of a superscript

_HIDING = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden", re.IGNORECASE)
_USUAL_CLASSES = {"hidden", "hide", "d-none", "sr-only", "visually-hidden", "visuallyhidden", "sortkey"}
_STYLES = re.compile(r"<style\b[^<>]*>([^<]*(?:<!--[^<]*)?)", re.IGNORECASE)
_FOR_SOME_MEDIA = re.compile(r"@media[^{}]{0,200}\{(?:[^{}]*+\{[^{}]*+\})*+[^{}]*+\}")
_SUPERSCRIPT = re.compile(f"{RAISED}([^{RAISED}{LOWERED}]*){LOWERED}?")
_AFTER_A_FIGURE = re.compile(r"(?<=[0-9])<(a|span|font|small)(\s[^<>]*)?>(\s*[0-9]{1,2}\s*)</\1>", re.IGNORECASE)
_SUPERSCRIPT_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_MARKED_FIGURE = re.compile(rf"([-+−(]?[0-9][0-9.,'’\s]*\)?)\s*⁽?[{_SUPERSCRIPT_DIGITS}]+[⁾)]?")


def hiding_classes(page: str) -> set[str]:
    """The usual ones, and those that the page's own styles hide everywhere."""
    classes = set(_USUAL_CLASSES)
    for styles in _STYLES.findall(page):
        for rule in _FOR_SOME_MEDIA.sub("", styles.replace("<!--", "")).split("}"):
            selectors, _, properties = rule.partition("{")
            if _HIDING.search(properties):
                found = (re.fullmatch(r"(?:\w+[\s>]+)*\w*\.([\w-]+)", each.strip()) for each in selectors.split(","))
                classes |= {match[1] for match in found if match}
    return classes


def is_hidden(attributes: Mapping[str, str], classes: set[str]) -> bool:
    if "hidden" in attributes or _HIDING.search(attributes.get("style") or ""):
        return True
    own = (attributes.get("class") or "").split()
    shows_when_wide = any(re.fullmatch(r"d-(sm|md|lg|xl)-(?!none).*|(sm|md|lg|xl):.*", name) for name in own)
    return bool(classes.intersection(own)) and not shows_when_wide


def with_marks_raised(page: str) -> str:
    """Puts into <sup> the marks after a figure that a link or a style sets apart."""

    def raised(found: re.Match[str]) -> str:
        tag, attributes, mark = found[1].lower(), found[2] or "", found[3]
        is_a_mark = re.search(r"super|foot|note|href=.?#", attributes) or (tag == "small" and len(mark.strip()) == 1)
        return f"<sup>{mark}</sup>" if is_a_mark else found[0]

    return _AFTER_A_FIGURE.sub(raised, page)


def without_footnotes(text: str) -> str:
    """A superscript stays where it is a power, as in m³ or 10⁶ m³, or the decimals of a price."""

    def kept(found: re.Match[str]) -> str:
        before, raised, after = text[: found.start()][-12:], found[1].strip().replace("−", "-"), text[found.end() :][:3]
        is_a_power = re.fullmatch(r"-?[0-9]{1,2}", raised)
        if is_a_power and re.search(r"(?<![^\W\d])([Mhdk]?m|ft)\s*$|[0-9]\s*s$", before) and raised in ("2", "3", "-1"):
            return raised
        if is_a_power and re.search(r"(?<![0-9.,])10$", before):
            has_a_unit = re.match(r"\s*[^\W\d]", after)
            return raised if has_a_unit else f"^{raised}" if re.search(r"[×x·*]\s*10$", before) else ""
        return raised if re.fullmatch(r"[.,][0-9]+", raised) else ""

    return _SUPERSCRIPT.sub(kept, text).replace(LOWERED, "")


def without_raised_digits(cell: str) -> str:
    """A footnote's number after a figure, in the characters that normal forms turn into plain digits."""
    found = _MARKED_FIGURE.fullmatch(cell.strip()) if len(cell) < 60 else None
    return found[1] if found else cell
