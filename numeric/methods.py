"""The table of solvers. Adding one is a module that follows `Method`, and a row here."""

from importlib import import_module
from typing import NamedTuple, Protocol, cast

from derive import Model
from numeric.core.problem import Problem
from numeric.output.result import Result


class Method(Protocol):
    DEFAULT_TOL: float
    OPTIONS: tuple[str, ...]
    """The keywords that it reads from `problem.options`."""

    def obstacle(self, problem: Problem) -> str | None:
        """Why it cannot solve the problem, and the mend; None if it can."""

    def cost(self, problem: Problem) -> float:
        """Rough seconds to reach the tolerance."""

    def solve(self, problem: Problem) -> Result: ...


class Row(NamedTuple):
    without_delay: str | None
    with_delay: str | None
    merit: str
    """Why `auto` would choose it."""


METHODS = {
    "linear": Row("markov.linear", "delay.linear", "the equations are linear"),
    "single": Row("markov.single", "markov.single", "one excitation obeys linear equations"),
    "moments": Row("markov.moments", None, "the equations for the averages close"),
    "qutip": Row("markov.master", None, "the master equation is small enough"),
    "compressed": Row("ring.compressed", None, "a few modes reproduce the chain's kernel"),
    "mpdo": Row("ring.mpdo", None, "the model is a ring"),
    "cascade": Row(None, "delay.cascade", "the run spans few delays"),
    "bins": Row(None, "delay.bins", "the model is nonlinear and has a delay"),
}


def module_for(name: str, model: Model) -> str | None:
    return METHODS[name].with_delay if model.has_delays else METHODS[name].without_delay


def load(name: str, model: Model) -> Method:
    return cast(Method, import_module(f"numeric.{module_for(name, model)}"))
