"""One expression, read against a model."""

import sympy as sp

from derive.algebra import Operator
from derive.errors import InputError
from derive.models import Model
from derive.text.meaning.arithmetic import multiplied_out
from derive.text.meaning.evaluation import Evaluator
from derive.text.meaning.names import FreeIndexError
from derive.text.meaning.scope import Scope


def parse(text: str, model: Model) -> Operator:
    r"""The operator that `text` spells, in plain text, Unicode or LaTeX, with the model's names.

    Factors keep their order. Text that has two readings is refused, and none is ever executed.

    >>> from derive import Boson, Model, dag
    >>> a = Boson("a")
    >>> model = Model(jumps=[a])
    >>> parse(r"\hat a \hat a^\dagger", model) == parse("a† a + 1", model) == a * dag(a)
    True
    """
    if not isinstance(model, Model):
        raise InputError(f"parse needs the Model whose names the text uses, but got {model!r}.")
    scope = Scope.of(model)
    indices: dict[str, sp.Expr] = {}
    while True:
        evaluator = Evaluator(scope, indices)
        try:
            return multiplied_out(evaluator.read(evaluator.place_of(text)))
        except FreeIndexError as error:
            if not model.is_indexed or error.letter in indices:
                raise
            indices[error.letter] = sp.Symbol(error.letter, integer=True)
