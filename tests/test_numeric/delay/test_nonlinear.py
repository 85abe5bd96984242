"""The cascade and the time bins, against outside references and against each other."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from derive import Atom, InputError, Jump, Model, Qubit, Waveguide, dag
from derive.delays import one_way, two_way
from numeric import AccuracyWarning, solve
from numeric.delay.bins import walk
from numeric.markov.export import import_qutip
from tests.test_numeric.delay import references
from tests.test_numeric.delay.references import (
    DELAY,
    TIMES,
    a,
    assert_within_estimate,
    driven,
    mirror,
    s,
    t,
)

METHODS = ["cascade", "bins"]
q, first, second = Atom("q", 3), Qubit("s_1"), Qubit("s_2")
FIGURE_3 = mirror(s, sp.pi * (s + dag(s)), kappa=1, eta=1, delay=1)


@pytest.mark.parametrize("method", METHODS)
def test_agreement_with_qutips_memory_cascade(method):
    qutip = import_qutip()
    peer = references.memory_cascade(
        references.DRIVEN, references.LOWERING, [0.4 * references.NUMBER]
    )
    ket = qutip.Qobj([0.6, 0.8j])
    states = np.array([peer.rhot(ket, time, DELAY).full() for time in TIMES[1:]])
    model = mirror(s, driven(s), [0.4 * dag(s) * s], state=[0.6, 0.8j])
    result = solve(model, [dag(s) * s, s], TIMES[1:], method=method, tol=1e-6)
    assert_within_estimate(result, [states[:, 1, 1], states[:, 1, 0]], slack=1e-9)


def test_figure_3_by_both_methods():
    times = np.linspace(0, 4, 23)
    exact = solve(FIGURE_3, dag(s) * s, times, method="cascade")
    for tol in (1e-3, 1e-6):
        assert_within_estimate(
            solve(FIGURE_3, dag(s) * s, times, method="bins", tol=tol), [exact[0]]
        )


CASES = {
    "Kerr oscillator": (mirror(a, driven(a, 0.5j) + 1.5 * dag(a) ** 2 * a**2), [a, dag(a) * a], 3),
    "three-level atom": (
        Model(
            driven(q.transition(1, 2), 0.9, 0.4),
            [0.5 * q.transition(1, 2)],
            waveguides=[
                Waveguide([(q.transition(0, 2), 0), (0.7j * q.transition(0, 2), DELAY)]),
            ],
            initial={q: [0, 0.6, 0.8]},
        ),
        [q.transition(2, 2), q.transition(0, 1)],
        None,
    ),
    "different operators at the two points": (
        Model(driven(s), waveguides=[Waveguide([(s + 0.3j * dag(s), 0), (0.5 * s.z, DELAY)])]),
        [s, s.z],
        None,
    ),
    "two guides that do not commute": (
        Model(
            driven(s),
            waveguides=[
                Waveguide([(s, 0), (0.6j * s, DELAY)]),
                Waveguide([(0.4 * s.z, 0), (0.5 * dag(s), DELAY)]),
            ],
        ),
        [s, s.z],
        None,
    ),
    "modulated couplings": (
        Model(
            driven(s),
            waveguides=[Waveguide([(sp.cos(t) * s, 0), (sp.exp(2 * sp.I * t) * s, DELAY)])],
            initial={s: 1},
        ),
        [s, sp.cos(t) * s.z],
        None,
    ),
    "square pulse and a thermal bath": (
        mirror(
            s,
            driven(s, 2 * sp.Heaviside(t - 0.3) * sp.Heaviside(1.25 - t)),
            [Jump(0.5 * s, occupation=0.4)],
            state=[[0.7, 0.2j], [-0.2j, 0.3]],
        ),
        [s, s.z],
        None,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_two_methods_agree_to_a_millionth(case):
    model, observed, levels = CASES[case]
    exact = solve(model, observed, TIMES, method="cascade", levels=levels, tol=1e-7)
    result = solve(model, observed, TIMES, method="bins", levels=levels, tol=1e-6)
    assert_within_estimate(result, exact.values.values(), slack=exact.error)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.2, 2.5), st.floats(-4, 4), st.floats(0.1, 2), st.floats(0, 4), st.floats(-9, 9))
def test_the_estimate_bounds_the_error(kappa, phase, delay, drive, detuning):
    eta = 0.95 * kappa * np.exp(1j * phase)
    model = mirror(s, driven(s, drive, detuning), kappa=kappa, eta=eta, delay=delay)
    times = delay * np.linspace(0.4, 3.3, 12)
    exact = solve(model, [s, s.z], times, method="cascade")
    assert_within_estimate(solve(model, [s, s.z], times, method="bins"), exact.values.values())


def test_two_driven_atoms():
    guides = two_way([(0.7 * first, 0), (0.6 * second, DELAY, 0.4)])
    model = Model(driven(first) + driven(second, 0.6, -0.3), waveguides=guides, initial={second: 1})
    observed, times = [first.z, dag(first) * second], [0.5, 1.1, 1.6]
    exact = solve(model, observed, times, method="cascade")
    result = solve(model, observed, times, method="bins", tol=1e-6)
    assert_within_estimate(result, exact.values.values())


def test_a_chiral_link_only_shifts_the_receivers_clock():
    # The receiver waits in its ground state, so the answer is the master equation's, later.
    qutip = import_qutip()
    model = Model(driven(first), waveguides=[one_way([(first, 0), (0.8 * second, 1.5, 0.4)])])
    one, two = (
        qutip.Qobj(np.kron(*x))
        for x in [(references.LOWERING, np.eye(2)), (np.eye(2), references.LOWERING)]
    )
    late = 0.8 * np.exp(-0.4j) * two
    hamiltonian = qutip.Qobj(np.kron(references.DRIVEN, np.eye(2)))
    hamiltonian += (late.dag() * one - one.dag() * late) / 2j
    options = {"atol": 1e-12, "rtol": 1e-10}
    run = qutip.mesolve(
        hamiltonian, qutip.basis(4), [0, 2, 6], [one + late], e_ops=[two], options=options
    )
    assert_within_estimate(solve(model, second, [1.5, 3.5, 7.5], method="bins"), run.expect, 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_chosen_cutoff_is_covered_by_the_estimate(method):
    model = mirror(a, driven(a, 0.3 + 0.2j), state=0)
    observed, times = [a, dag(a) * a], [0.5, 1.1, 1.6]
    result = solve(model, observed, times, method=method)
    assert result.settings["states"] > 3
    assert_within_estimate(result, solve(model, observed, times, method="linear").values.values())


@pytest.mark.parametrize("method", METHODS)
def test_given_levels_are_kept_and_noted(method):
    result = solve(mirror(a, driven(a)), a, TIMES, method=method, levels=2)
    assert_within_estimate(result, [solve(mirror(s, driven(s)), s, TIMES, method="cascade")[0]])
    assert "2 levels" in result.notes[0]


def test_the_cascade_takes_commensurate_delays():
    model = Model(waveguides=two_way([(s, 0), (0.7 * s, 1, 1), (0.5j * s, 2.5, 2)]), initial={s: 1})
    exact = solve(model, dag(s) * s, [1.2, 1.9], method="single")
    assert_within_estimate(
        solve(model, dag(s) * s, [1.2, 1.9], method="cascade"), [exact[0]], 1e-12
    )


def test_bins_keep_a_trapped_photon_for_a_hundred_delays():
    model = mirror(s, kappa=1.3, eta=1.3)
    result = solve(model, dag(s) * s, [100 * DELAY], method="bins")
    assert_within_estimate(result, [1 / (1 + 1.3 * DELAY) ** 2])


def test_a_bond_limit_that_spoils_the_answer_is_reported():
    with pytest.warns(AccuracyWarning, match="max_bond"):
        result = solve(FIGURE_3, dag(s) * s, [3, 4], method="bins", max_bond=6)
    exact = solve(FIGURE_3, dag(s) * s, [3, 4], method="cascade")
    assert result.tol < abs(result[0] - exact[0]).max() < result.error


def test_an_interrupted_run_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    arguments = {"observe": s, "times": [2.5, 6], "method": "bins", "tol": 1e-3}
    real, calls = walk.walk_window, []

    def counted(*given):
        calls.append(None)
        if len(calls) == limit:
            raise KeyboardInterrupt
        return real(*given)

    monkeypatch.setattr(walk, "walk_window", counted)
    monkeypatch.setattr("numeric.runs.runner.SAVE_SECONDS", 0.0)
    limit = 0
    whole = solve(FIGURE_3, **arguments)
    needed, limit = len(calls), len(calls) + 10
    with pytest.raises(KeyboardInterrupt):
        solve(FIGURE_3, **arguments, checkpoint=tmp_path / "run.npz")
    calls.clear()
    limit = 0
    resumed = solve(FIGURE_3, **arguments, checkpoint=tmp_path / "run.npz")
    assert len(calls) <= needed - 9
    np.testing.assert_allclose(resumed[0], whole[0], rtol=0, atol=1e-10)
    with pytest.raises(InputError, match="another model"):
        solve(FIGURE_3, **arguments, initial={s: 0}, checkpoint=tmp_path / "run.npz")


def test_what_cannot_be_done_is_refused_with_a_mend():
    giant = Model(driven(s), waveguides=two_way([(s, 0), (s, 1), (s, 1 + sp.sqrt(2))]))
    with pytest.raises(InputError, match=r"(?s)not small multiples.*follows one delay.*sites"):
        solve(giant, s, [5])
    with pytest.raises(InputError, match=r"30 copies.*memory.*bins"):
        solve(FIGURE_3, s, [30], method="cascade")
    with pytest.raises(InputError, match="at most 40 states"):
        solve(mirror(a, driven(a)), a, [3], method="bins", levels=50)
    with pytest.raises(InputError, match="max_bond must be"):
        solve(FIGURE_3, s, [3], method="bins", max_bond=0)
