"""The paper's report. The misprints can be redone with pencil and paper."""

import pytest

from qlangevin.paper import report
from qlangevin.paper.report_verdicts import entries
from tests.latex import needs_pdflatex, worst_overflow


@pytest.fixture(scope="module")
def found():
    return entries()


def test_every_numbered_equation_is_there(found):
    numbers = [entry.number for entry in found if not entry.number.startswith("text")]
    assert numbers == [*map(str, range(1, 13)), *(f"S{k}" for k in range(1, 49))]
    assert all(
        entry.reason or all(row.verdict is not None for row in entry.rows) for entry in found
    )


def test_the_misprints_and_nothing_else_are_false(found):
    wrong = {entry.number: entry for entry in found if entry.status in ("false", "undecided")}
    assert list(wrong) == ["4", "5", "text after 8", "text before 12", "S25", "S32"]
    assert {entry.status for entry in wrong.values()} == {"false"}
    assert "factor of gamma" in wrong["5"].rows[0].verdict.hint
    assert r"\sqrt{n + 1}" in wrong["text after 8"].rows[1].derived
    assert "order" in wrong["text before 12"].rows[0].verdict.hint
    assert all(wrong[number].rows[1].verdict for number in ("4", "5", "S25", "S32"))


def test_files_are_written_also_without_pdflatex(found, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "entries", lambda: found)
    monkeypatch.setenv("PATH", "")
    markdown, latex = report.write(tmp_path)
    assert "## (S32): false" in markdown.read_text(encoding="utf-8") and latex.suffix == ".tex"


@needs_pdflatex
def test_report_compiles_and_fits_the_page(found, tmp_path):
    assert worst_overflow(report.as_latex(found), tmp_path) < 5
