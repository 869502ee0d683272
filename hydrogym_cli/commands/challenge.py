"""The command `challenge`."""

import contextlib
import dataclasses
import sys
from typing import Any

import agents
from agents.challenges.standing import Record
from hydrogym.support.text import labelled
from hydrogym_cli.formats import score, uncertainty
from hydrogym_cli.terminal import print_json, print_table, progress_bar, remark, say


def run_challenge(name: str, agent: str, json: bool, **options: Any) -> None:
    """The options are those of `agents.challenge`."""
    try:
        with progress_bar(name) as progress, contextlib.redirect_stdout(sys.stderr):
            standing = agents.challenge(name, agent, progress=progress, **options)
    except KeyboardInterrupt:
        kept = "Finished cases" if options["out"] else "Cases that are solved"
        remark(f"Interrupted. {kept} are kept, and the same command goes on from there.")
        raise
    if json:
        print_json(dataclasses.asdict(standing))
        return
    label = labelled(standing.agent, False, standing.uses_gradients)
    label += " (knows the true model)" if standing.knows_model else ""
    say(f"{standing.challenge}, version {standing.version}: {label}")
    rows = [
        [group, str(figures["cases"]), _with_interval(figures, "median"), _with_interval(figures, "worst_tenth")]
        for group, figures in standing.groups.items()
    ]
    print_table(["group", "cases", "median score", "worst tenth"], rows)
    say("")
    say("A score is 100 for the bound, and 0 for `even` when it goes by the true model.")
    if any(figures["median_low"] is not None for figures in standing.groups.values()):
        say("In brackets: 95% bootstrap intervals over the cases.")
    largest_error = max(case["score_stderr"] for case in standing.cases)
    say(f"A case's own standard error is at most {uncertainty(largest_error)} points.")
    if statistical := [case for case in standing.cases if "upper_bound_confidence" in case]:
        confidence = statistical[0]["upper_bound_confidence"]
        say(f"{len(statistical)} of the bounds are statistical: one-sided {confidence:.1%} confidence limits.")
    if not standing.complete:
        say("These are only the first cases of each group, so the figures are not the challenge's.")


def _with_interval(figures: Record, name: str) -> str:
    low = figures[f"{name}_low"]
    interval = "" if low is None else f" ({score(low)} to {score(figures[f'{name}_high'])})"
    return score(figures[name]) + interval
