"""Each equation of the paper, checked against the model that it speaks of."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from derive import Model
from derive.checking import Verdict, check
from qlangevin.paper.report_models import MODELS


class Row(NamedTuple):
    """LaTeX for what is printed, for what was checked if that differs, and for what is derived."""

    printed: str
    checked: str = ""
    derived: str = ""
    verdict: Verdict | None = None


class Entry(NamedTuple):
    """`reason` says why the equation is not itself a claim, if it is not."""

    number: str
    reason: str
    note: str
    rows: list[Row]

    @property
    def status(self) -> str:
        found = {row.verdict.status for row in self.rows if row.verdict is not None}
        best = "not a claim" if self.reason else "holds"
        return next((status for status in ("false", "undecided") if status in found), best)


@cache
def _model(name: str) -> Model:
    return MODELS[name]()


def _row(row: str | dict[str, str], equation: dict[str, Any]) -> Row:
    if isinstance(row, str):
        row = {"printed": row} | ({} if "reason" in equation else {"claim": row})
    printed, claim = row.get("printed", ""), row.get("claim")
    if claim is None:
        return Row(printed)
    model = _model(row.get("model", equation["model"]))
    verdict = check(model, claim)
    return Row(printed, "" if claim == printed else claim, verdict.derived, verdict)


def entries() -> list[Entry]:
    """The paper's equations in order, with freshly computed verdicts."""
    text = files(__package__).joinpath("report_equations.toml").read_text(encoding="utf-8")
    return [
        Entry(
            x["number"], x.get("reason", ""), x.get("note", ""), [_row(row, x) for row in x["rows"]]
        )
        for x in tomllib.loads(text)["equation"]
    ]
