"""The driven qubit before a mirror (Fig. 3 of arXiv:2204.02367), beside two other solvers.

    pip install qwavemps
    python benchmarks/delay.py peers --plot docs/images/true-delay-benchmark.png
    python benchmarks/delay.py limits

Times are CPU seconds on one thread, which is every solver's faster setting, without imports.
"""

import argparse
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import sympy as sp
from threadpoolctl import threadpool_limits

from derive import Boson, Feedback, Model, Qubit, dag, two_way
from numeric import solve
from numeric.markov.export import import_qutip
from numeric.output import plots

UNTIL, SPACING = 10, 0.1
TIMES = np.linspace(0, UNTIL, round(UNTIL / SPACING) + 1)
s, other, a = Qubit("s"), Qubit("q"), Boson("a")


def timed(function, *arguments, **keywords):
    started = time.process_time()
    value = function(*arguments, **keywords)
    return value, time.process_time() - started


def figure_3(delay=1):
    return Model(sp.pi * (s + dag(s)), feedback=Feedback(s, 1, 1, delay), initial={s: 1})


def population(times, method, tol):
    return solve(figure_3(), dag(s) * s, times, method=method, tol=tol)[0]


def qwave(step, until=UNTIL):
    import QwaveMPS as peer

    settings = peer.InputParams(
        delta_t=step,
        tmax=until,
        d_sys_total=np.array([2]),
        d_t_total=np.array([2]),
        bond_max=32,
        gamma_l=1,
        gamma_r=1,
        tau=1,
        phase=np.pi,
    )
    hamiltonian = peer.hamiltonian_1tls_feedback(settings, omega=2 * np.pi)
    run = peer.t_evol_nmar(hamiltonian, peer.tls_excited(), peer.vacuum(until, settings), settings)
    values = peer.single_time_expectation(run.system_states, peer.tls_pop())
    return np.real(values)[:: round(SPACING / step)]


def memory_cascade(times):
    qutip = import_qutip()
    with warnings.catch_warnings(action="ignore"):
        from qutip.legacy.nonmarkov.memorycascade import MemoryCascade
    c = qutip.destroy(2)
    peer = MemoryCascade(np.pi * (c + c.dag()), c, -c)
    return np.array([peer.rhot(qutip.basis(2, 1), t, 1.0).full()[1, 1].real for t in times])


def peers(plot):
    reference = population(TIMES, "bins", 3e-8)
    check = abs(population(TIMES[:51], "cascade", None) - reference[:51]).max()
    print(f"reference: bins at tol 3e-8, within {check:.0e} of the cascade up to t = 5")
    curves = {}

    def record(name, setting, values, seconds, exact=reference):
        error = abs(values - exact).max()
        curves.setdefault(name, []).append((seconds, error))
        print(f"{name:32} {setting:22} error {error:.1e} {seconds:7.2f} s", flush=True)

    for tol in (1e-3, 1e-4, 1e-5, 5e-6, 1e-6):
        record("bins", f"tol {tol:g}", *timed(population, TIMES, "bins", tol))
    qwave(0.1, 2)
    runs = {step: timed(qwave, step) for step in (0.1, 0.05, 0.025)}
    for step, run in runs.items():
        record("QwaveMPS", f"step {step}", *run)
    for coarse, fine in ((0.1, 0.05), (0.05, 0.025)):
        limit, seconds = 2 * runs[fine][0] - runs[coarse][0], runs[fine][1] + runs[coarse][1]
        record("QwaveMPS, extrapolated", f"steps {coarse}, {fine}", limit, seconds)
    # Neither cascade reaches t = 10, so they are asked for one time in each of five delays.
    few = slice(5, 50, 10)
    memory_cascade([0.5])
    exact = population(TIMES[few], "cascade", None)
    record("memorycascade, 5 times to 4.5", "", *timed(memory_cascade, TIMES[few]), exact)
    print(f"cascade, the same 5 times: {timed(population, TIMES[few], 'cascade', None)[1]:.2f} s")
    bar = curves["QwaveMPS, extrapolated"][-1][0]
    print(f"QwaveMPS extrapolated / bins at tol 1e-4: {bar / curves['bins'][1][0]:.1f} (target 10)")
    if plot:
        figure, axes = plots.new_figure()
        for k, (name, points) in enumerate(curves.items()):
            style = plots.line_style(k) | {"marker": "os^D"[k]}
            axes.loglog(*zip(*points, strict=True), label=name, **style)
        axes.set(xlabel="CPU time (s)", ylabel="largest error of the population")
        axes.legend()
        plots.save_figure(figure, plot)


def two_atoms():
    g = sp.sqrt(sp.S.Half)
    drive = s + other + dag(s + other)
    return Model(drive, waveguides=two_way([(g * s, 0), (g * other, 1, 1)]), initial={s: 1})


def kerr():
    return Model(a + dag(a) + 2 * dag(a) ** 2 * a**2, feedback=Feedback(a, 1, sp.I, 1))


LIMITS = {
    "Fig. 3, t = 100": (figure_3, s, 100, "bins", 1e-4),
    "kappa delay = 5, t = 25": (lambda: figure_3(5), s, 25, "bins", 1e-4),
    "kappa delay = 5, t = 50": (lambda: figure_3(5), s, 50, "bins", 1e-3),
    "kappa delay = 10, t = 50": (lambda: figure_3(10), s, 50, "bins", 1e-4),
    "kappa delay = 10, t = 100": (lambda: figure_3(10), s, 100, "bins", 1e-3),
    "kappa delay = 1e-6, t = 10": (lambda: figure_3(1e-6), s, 10, "bins", 1e-6),
    "Kerr oscillator, t = 10": (kerr, a, 10, "bins", 1e-4),
    "two driven atoms, t = 10": (two_atoms, s, 10, "bins", 1e-3),
    "Fig. 3, t = 5": (figure_3, s, 5, "cascade", 1e-9),
    "Fig. 3, t = 6": (figure_3, s, 6, "cascade", 1e-9),
}


def one_limit(name):
    model, mode, until, method, tol = LIMITS[name]
    times = np.linspace(0, until, 51)
    with warnings.catch_warnings(action="ignore"):
        result, seconds = timed(solve, model(), dag(mode) * mode, times, method=method, tol=tol)
    unit = 1e6 if sys.platform == "darwin" else 1e3
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    return (
        f"{name:28} {method:8} tol {tol:.0e} estimate {result.error:.1e} {seconds:7.1f} s "
        f"{megabytes:5.0f} MB  {result.settings}"
    )


def limits(only):
    for name in LIMITS:
        if only in name:
            # A fresh process for each, so that its peak memory is its own.
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
                print(pool.submit(one_limit, name).result(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["peers", "limits"])
    parser.add_argument("--plot", help="a file for the plot of error against time")
    parser.add_argument("--only", default="", help="run the limits whose name holds this text")
    chosen = parser.parse_args()
    with threadpool_limits(1):
        peers(chosen.plot) if chosen.part == "peers" else limits(chosen.only)
