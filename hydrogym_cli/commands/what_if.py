"""The command that compares variants of a plant, and its page."""

import dataclasses
from pathlib import Path
from typing import Any

import oracle
from hydrogym.support.files import require_outputs, write_text
from hydrogym_cli.formats import Table, rough, signed
from hydrogym_cli.terminal import print_json, print_notes, print_table, progress_bar, remark, say

_FIGURES = ("money", "energy", "spill", "worst_tenth")
_METHOD = (
    "The first row is the base, and the others are changes from it. Each is run as well as the model allows, from "
    "the same water and under the same weather. ± is a standard error. The range allows for how far each plan may be "
    "from the best, and for 1.96 standard errors."
)


def compare_variants(
    base: str, variants: list[str], out: Path | None, force: bool, all_notes: bool, json: bool, **options: Any
) -> None:
    require_outputs([out], [base, *variants], force)
    with progress_bar("comparing") as progress:
        result = oracle.what_if(base, variants, progress=progress, **options)
    html = page(result) if out else ""
    if json:
        print_json(dataclasses.asdict(result))
    else:
        for sentence in _verdicts(result):
            say(sentence)
        say("")
        print_table(*_table(result))
        say("")
        say(_METHOD)
    print_notes(result.notes, result.warnings, all_notes)
    if out:
        write_text(out, html, force)
        remark(f"Wrote the page: {out.resolve()}")


def page(result: oracle.WhatIf) -> str:
    from hydrogym_cli.figures.variants import changes  # these are slow to load
    from hydrogym_cli.pages import render

    return render(
        "what_if.html",
        name=result.base,
        result=result,
        verdicts=_verdicts(result),
        shown=_table(result),
        method=_METHOD,
        figure=changes(result, _heading(result, f"Change{_a_year(result)}", "money")),
    )


def _a_year(result: oracle.WhatIf) -> str:
    return " a year" if result.years else ""


def _heading(result: oracle.WhatIf, label: str, key: str) -> str:
    return f"{label} ({result.units[key]})" if key in result.units else label


def _verdicts(result: oracle.WhatIf) -> list[str]:
    size = result.figures["money"]
    unit = f" {result.units.get('money', '')}".rstrip() + _a_year(result)
    verdicts = []
    for name, variant in result.variants.items():
        low, high = (signed(end, size=size) for end in (variant.low, variant.high))
        if low == high == "0":
            verdicts.append(f"{name} changes nothing.")
        elif variant.low <= 0 <= variant.high:
            verdicts.append(f"{name} cannot be told from the base: its change is from {low} to {high}{unit}.")
        else:
            verb = "gains" if variant.change > 0 else "loses"
            share = f", or {abs(variant.change / size):.1%}" if abs(size) > abs(variant.change) / 10 else ""
            verdicts.append(f"{name} {verb} {rough(abs(variant.change), variant.stderr)}{unit}{share}.")
    return verdicts


def _table(result: oracle.WhatIf) -> Table:
    header = [
        "a year" if result.years else "in all",
        _heading(result, "money", "money"),
        "range",
        _heading(result, "energy", "energy"),
        _heading(result, "spill", "water"),
        _heading(result, "cash in the worst tenth", "money"),
    ]
    base = result.figures
    money, energy, spill, worst = (rough(base[key], base[f"{key}_stderr"]) for key in _FIGURES)
    rows = [[result.base, money, "", energy, spill, worst]]
    for name, variant in result.variants.items():
        rows.append(
            [
                name,
                signed(variant.change, variant.stderr, base["money"]),
                " to ".join(signed(end, size=base["money"]) for end in (variant.low, variant.high)),
                signed(variant.energy_change, variant.energy_stderr, base["energy"]),
                signed(variant.spill_change, variant.spill_stderr, base["spill"]),
                signed(variant.worst_tenth_change, variant.worst_tenth_stderr, base["money"]),
            ]
        )
    return Table(header, rows)
