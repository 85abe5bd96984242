"""`qlangevin check`: its exit status and its output."""

from pathlib import Path

import pytest

from qlangevin.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("arguments", "status", "shown"),
    [
        (["-gamma a_1/2 = da_1/dt"], 0, "checked as a drift"),
        (["da_1/dt = -gamma a_1"], 1, "corrected: da_1/dt = -gamma/2 a_1"),
        (["da_1/dt = -gama*a_1"], 2, "Did you mean 'gamma'"),
        (["da_1/dt ≈ 0"], 3, "undecided"),
        (["da_1/dt = -gamma a_1/2 + eta(t)", "--define", "eta=-sqrt(gamma) b_in"], 0, "holds"),
        (["--tex", EXAMPLES / "manuscript.tex"], 1, "2 hold, 1 false, 0 undecided, 1 skipped"),
        (["--tex", EXAMPLES / "ring.toml"], 3, "0 equations"),
        (["--tex", "missing.tex"], 2, "Cannot read"),
        (["--txe"], 2, "--txe"),
        ([], 2, "either a CLAIM"),
    ],
)
def test_exit_status(arguments, status, shown, capsys):
    with pytest.raises(SystemExit) as caught:
        main(["check", str(EXAMPLES / "two_oscillators.toml"), *map(str, arguments)])
    assert caught.value.code == status and shown in "".join(capsys.readouterr())
