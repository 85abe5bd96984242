"""The driven qubit's figures, on rings small enough for a test."""

import csv

import pytest

from qlangevin.paper import figure3


def columns(path):
    with path.open() as file:
        header, *rows = csv.reader(file)
    return {name: [float(row[k]) for row in rows] for k, name in enumerate(header)}


def test_the_figures_are_drawn_from_the_data_beside_them(tmp_path, monkeypatch):
    monkeypatch.setattr(figure3, "REDUCED", figure3.Recipe((3,), 2, 4, (1e-6, 1e-10)))
    paths = figure3.draw(tmp_path, full=False)
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert sum(path.read_bytes().startswith(b"\x89PNG") for path in paths) == 2

    populations = columns(tmp_path / "fig3ab.csv")
    assert populations["t"][20::20] == [1, 2]
    # From mesolve with two levels a site, and from the cascade for the true delay.
    for name, expected in (("n = 3", [0.607635, 0.527561]), ("true delay", [0.593674, 0.565551])):
        allowed = populations[f"error, {name}"][0] + 1e-6
        assert populations[name][20::20] == pytest.approx(expected, abs=allowed)
    assert columns(tmp_path / "fig3c.csv")["n = 3"][0] == 1

    traces, curves = columns(tmp_path / "figS1c.csv"), columns(tmp_path / "figS1ab.csv")
    loose = traces["cutoff 1e-06"][-1]
    assert abs(loose) > 30 * abs(traces["cutoff 1e-10"][-1])
    ratio = curves["cutoff 1e-06, unnormalised"][-1] / curves["cutoff 1e-06, normalised"][-1]
    assert ratio == pytest.approx(1 - loose)


def test_the_default_says_what_it_reduced():
    assert "Reduced to n = 11, 23, 43 to t = 5" in figure3.describe(full=False)
    assert "The paper's sizes: n = 23, 43, 83 to t = 10" in figure3.describe(full=True)
