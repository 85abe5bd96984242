"""Compiling LaTeX in tests."""

import re
import shutil
import subprocess

import pytest

needs_pdflatex = pytest.mark.skipif(
    not shutil.which("pdflatex"), reason="pdflatex is not installed, so LaTeX is not compiled"
)


def worst_overflow(document, folder):
    """Compile `document`, and return by how many points its widest line runs into the margin."""
    (folder / "page.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "page"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    return max(map(float, re.findall(r"Overfull \\hbox \(([\d.]+)pt", run.stdout)), default=0)
