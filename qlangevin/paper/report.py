"""The paper's report: each equation as printed, beside the derived one, with its verdict."""

import re
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from derive.writing.aligning import document
from derive.writing.names import prose
from numeric.output.files import atomic_path
from qlangevin.paper.report_verdicts import Entry, Row, entries

_TITLE = "The equations of Zhang, Klapp and Metelmann (arXiv:2204.02367), checked"
_METHOD = (
    "Each equation is compared with what follows from the Hamiltonian and the jump operators, for "
    "a symbolic number n of sites. It holds if the difference is proved to be zero, and it is "
    "false if there is a counterexample. The input b_in^(k) belongs to the bond from site k. "
    "Equations S1 to S48 are those of the supplement."
)


def _summary(found: list[Entry]) -> list[str]:
    numbered = Counter(entry.status for entry in found if not entry.number.startswith("text"))
    wrong = ", ".join(_name(entry) for entry in found if entry.status == "false") or "none"
    return [
        f"Of {numbered.total()} numbered equations, {numbered['holds']} hold, {numbered['false']} "
        f"are false as printed, {numbered['undecided']} are undecided, and "
        f"{numbered['not a claim']} are definitions, limits or approximations.",
        f"False, with the statements in the running text: {wrong}.",
    ]


def _name(entry: Entry) -> str:
    *words, number = entry.number.split()
    return " ".join([*words, f"({number})"])


def _lines(row: Row) -> Iterator[tuple[str, str, bool]]:
    """A caption, what follows it, and whether that is mathematics."""
    for caption in ("printed", "checked", "derived"):
        if latex := getattr(row, caption):
            yield caption, latex, True
    if (verdict := row.verdict) is not None:
        yield (
            "verdict",
            " ".join([f"{verdict.status}.", *verdict.reason.split(), verdict.hint]),
            False,
        )
        if verdict.counterexample:
            yield "example", str(verdict.counterexample), False


def as_markdown(found: list[Entry]) -> str:
    parts = [f"# {_TITLE}", _METHOD, *_summary(found)]
    for entry in found:
        parts += [f"## {_name(entry)}: {entry.status}", f"{entry.reason} {entry.note}".strip()]
        for caption, text, is_math in (line for row in entry.rows for line in _lines(row)):
            parts.append(
                f"*{caption}*\n\n$$\n{text}\n$$" if is_math else f"*{caption}*: `{text.strip()}`"
            )
    return "\n\n".join(filter(None, parts)) + "\n"


def _breakable(latex: str) -> str:
    """Mathematics that a paragraph may break at its signs, which \\left and \\right forbid."""
    sized = re.sub(r"\\(l|r)(?:eft|ight)(?![a-z])", r"\\Big\1", latex)
    return rf"$\displaystyle {sized}$"


def as_latex(found: list[Entry]) -> str:
    parts = [rf"\section*{{{_TITLE}}}", *map(prose, [_METHOD, *_summary(found)]), r"\raggedright"]
    for entry in found:
        status = r"\fbox{false}" if entry.status == "false" else entry.status
        parts += [
            rf"\subsubsection*{{{_name(entry)}: {status}}}",
            prose(f"{entry.reason} {entry.note}"),
        ]
        for row in entry.rows:
            items = (
                rf"\item[\textit{{{caption}}}] " + (_breakable(text) if is_math else prose(text))
                for caption, text, is_math in _lines(row)
            )
            layout = r"\leftmargin=5em \labelwidth=4.5em \itemsep=0pt \topsep=4pt \lineskip=3pt"
            parts.append("\n".join([rf"\begin{{list}}{{}}{{{layout}}}", *items, r"\end{list}"]))
    return document("\n\n".join(filter(None, parts)))


def _compiled(latex: str) -> bytes | None:
    """The PDF, if there is a pdflatex that can make it."""
    if not shutil.which("pdflatex"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "report.tex").write_text(latex, encoding="utf-8")
        command = [
            "pdflatex",
            "-interaction=batchmode",
            "-halt-on-error",
            "-no-shell-escape",
            "report",
        ]
        run = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
        return Path(folder, "report.pdf").read_bytes() if run.returncode == 0 else None


def write(out: Path) -> list[Path]:
    """Write report.md and report.tex into the folder `out`, and report.pdf if pdflatex works."""
    found = entries()
    latex = as_latex(found)
    contents = {"md": as_markdown(found).encode(), "tex": latex.encode(), "pdf": _compiled(latex)}
    paths = []
    for suffix, content in contents.items():
        if content is not None:
            paths.append(out / f"report.{suffix}")
            with atomic_path(paths[-1]) as temporary:
                temporary.write_bytes(content)
    return paths
