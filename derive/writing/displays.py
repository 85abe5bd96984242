"""Equations, derivations and models as rows, and the rows as text or as aligned LaTeX."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import sympy as sp
from sympy.logic.boolalg import Boolean

from derive.algebra import Operator
from derive.algebra.listing import Limits
from derive.equations import Derivation, Equation, Step
from derive.equations.labels import Label
from derive.errors import InputError
from derive.models import Model
from derive.writing.names import prose
from derive.writing.notations import Latex, Text
from derive.writing.printer import Printer, joined
from derive.writing.terms import Entry, entries

_RELATIONS = {"=": "=", "≈": r"\approx", "→": r"\to"}


class Block(NamedTuple):
    """A sentence, and the equations under it."""

    sentence: str
    equations: list[Equation]


def blocks(value: Any) -> Iterator[Block]:
    """The parts of anything that is shown as a display."""
    if isinstance(value, Equation):
        yield Block("", [value])
    elif isinstance(value, Step):
        yield Block(value.reason, list(value.equations))
    elif isinstance(value, Derivation):
        yield Block(value.title, [])
        for step in value.steps:
            yield from blocks(step)
    elif isinstance(value, Model):
        yield Block("", list(_model_equations(value)))
    elif isinstance(value, Iterable) and not isinstance(value, str | bytes | dict):
        items = list(value)
        if all(isinstance(item, Equation) for item in items):
            yield Block("", items)
        else:
            for item in items:
                yield from [Block(item, [])] if isinstance(item, str) else blocks(item)
    else:
        raise InputError(
            f"Expected an operator, a scalar, equations, a derivation or a model, but got {value!r}."
        )


def _model_equations(model: Model) -> Iterator[Equation]:
    yield Equation(sp.Symbol("H"), model.hamiltonian)
    for jump, label in zip(model.channels[: len(model.jumps)], model.labels, strict=False):
        number = label + jump.over[0] - jump.over[1] if jump.over else label
        yield Equation(sp.Indexed("J", number), jump.operator, condition=jump.over)
        for name, moment in (("occupation", jump.occupation), ("squeezing", jump.squeezing)):
            if moment != 0:
                yield Equation(sp.Indexed(name, number), moment, condition=jump.over)
    for name in ("operator", "kappa", "eta", "delay") if model.feedback else ():
        label = Label(f"feedback {name}", rf"\text{{feedback {name}}}")
        yield Equation(label, getattr(model.feedback, name))
    for k, guide in enumerate(model.waveguides):
        for operator, time in guide.points:
            label = Label(f"guide {k} at time #", rf"\text{{guide {k} at time }} #", time)
            yield Equation(label, operator)


def _left_side(printer: Printer, equation: Equation, derivative: str) -> str:
    pieces = printer.pieces(equation.lhs)
    text = joined(pieces)
    if not equation.derivative:
        return text
    found = entries(equation.lhs, pauli=printer.style.pauli)
    is_bare = len(found) == 1 and found[0].coefficient == 1 and len(found[0].factors) < 2
    is_bare |= not isinstance(equation.lhs, Operator) and not equation.lhs.is_Add and text[0] != "-"
    return f"{derivative} {text if is_bare else printer.brackets(text)}"


def _range(printer: Printer, condition: Limits, sign: str) -> str:
    index, first, last = (printer.show(sp.sympify(x)) for x in condition)
    return f"{first} {sign} {index} {sign} {last}"


def text_row(printer: Text, equation: Equation) -> str:
    if isinstance(equation.rhs, Boolean) and not equation.rhs.is_Symbol:
        return f"{printer.expression(equation.lhs)}: {printer.show(equation.rhs)}"
    right = joined(printer.pieces(equation.rhs, equation.lhs))
    where = f"   for {_range(printer, equation.condition, '<=')}" if equation.condition else ""
    return f"{_left_side(printer, equation, 'd/dt')} {equation.relation} {right}{where}"


def text_block(printer: Text, block: Block) -> str:
    rows = [text_row(printer, equation) for equation in block.equations]
    return "\n    ".join([block.sentence, *rows]) if block.sentence else "\n".join(rows)


def visible_width(latex: str) -> float:
    """About how many letters wide `latex` is when it is set."""
    inner = r"\{([^{}]*)\}"
    latex = re.sub(
        r"\\(?:left|right|hat|tilde|bar|mathrm|text|operatorname|mathcal)\b|\\,|\s",
        "",
        latex.replace(" ", "\0"),
    )
    latex = re.sub(r"\\frac", "\1", latex)
    latex = re.sub(r"\\(sin|cos|tan|ln|exp)(h?)|\\q?quad|\\sum|\\int", lambda m: "xxx", latex)
    latex = (
        re.sub(r"\\[A-Za-z]+", "x", latex)
        .replace("\0+", "xx")
        .replace("\0-", "xx")
        .replace("\0", "")
    )
    previous = ""
    while previous != latex:
        previous = latex
        latex = re.sub(f"\1{inner}{inner}", lambda m: "x" + max(m[1], m[2], key=len), latex)
        latex = re.sub(
            rf"_{inner}\^{inner}", lambda m: "x" * round(0.75 * max(len(m[1]), len(m[2]))), latex
        )
        if previous == latex:
            latex = re.sub(f"[_^]{inner}", lambda m: "x" * round(0.75 * len(m[1])), latex)
        if previous == latex:
            latex = re.sub(f"(?<![\1}}]){inner}", r"\1", latex)
    return len(re.sub("[{}]", "", latex))


def _fitting(printer: Latex, entry: Entry, room: float) -> list[str]:
    """The entry as one piece, or as several if its coefficient is too long for a line."""
    pieces = [printer.entry(entry)]
    if visible_width(pieces[0]) <= room or not isinstance(entry.coefficient, sp.Expr):
        return pieces
    factors = sp.Mul.make_args(entry.coefficient)
    sums = [x for x in factors if x.is_Add]
    if not sums:
        return pieces
    longest = max(sums, key=sp.count_ops)
    rest = sp.Mul(*(x for x in factors if x is not longest))
    terms = longest.as_ordered_terms()
    halves = (sp.Add(*terms[: len(terms) // 2]), sp.Add(*terms[len(terms) // 2 :]))
    split = [
        x
        for half in halves
        for x in _fitting(printer, entry._replace(coefficient=rest * half), room)
    ]
    return (
        split
        if max(map(visible_width, split)) <= max(room, 0.7 * visible_width(pieces[0]))
        else pieces
    )


def _lines(printer: Latex, equation: Equation, room: float, shrink: bool) -> list[str]:
    found = entries(equation.rhs, equation.lhs, hc=printer.style.hc, pauli=printer.style.pauli)
    pieces = [piece for entry in found for piece in _fitting(printer, entry, room)] or ["+ 0"]
    if equation.condition:
        pieces[-1] += ","
        pieces.append(r"\qquad " + _range(printer, equation.condition, r"\le"))
    lines: list[list[str]] = [[]]
    for piece in pieces:
        if lines[-1] and visible_width(" " + " ".join([*lines[-1], piece])) > room:
            lines.append([])
        lines[-1].append(piece)
    rows = [joined(lines[0]), *(r"\quad " + " ".join(line) for line in lines[1:])]
    if not shrink:
        return rows
    return [
        row
        if visible_width(row) <= room + 8
        else rf"\resizebox{{{room / 2:.0f}em}}{{!}}{{$\displaystyle {row}$}}"
        for row in rows
    ]


def latex_block(printer: Latex, block: Block, width: int, shrink: bool = False) -> str:
    """A paragraph and an `align`. With `shrink`, a line that cannot be broken is scaled down."""
    lefts = [_left_side(printer, equation, r"\frac{d}{dt}") for equation in block.equations]
    margin = max((x for x in map(visible_width, lefts) if x <= width / 2), default=0)
    numbered = not block.sentence
    rows = []
    for left, equation in zip(lefts, block.equations, strict=True):
        first, *others = _lines(printer, equation, width - margin, shrink)
        head = f"{left} &" if visible_width(left) <= width / 2 else f"&{left}{_break(numbered)}&"
        is_condition = isinstance(equation.rhs, Boolean) and not equation.rhs.is_Symbol
        relation = r"\colon\ " if is_condition else _RELATIONS[equation.relation]
        lines = [f"{head}{relation} {first}", *(f"&{x}" for x in others)]
        rows.append(_break(numbered).join(lines))
    name = "align" if numbered else "align*"
    display = (
        f"\\begin{{{name}}}\n"
        + " \\\\\n".join(rows).replace("\\\\\n[", "\\\\\n{}[")
        + f"\n\\end{{{name}}}"
    )
    return "\n".join(filter(None, [prose(block.sentence), display if rows else ""]))


def _break(numbered: bool) -> str:
    return " \\nonumber \\\\\n" if numbered else " \\\\\n"


def document(body: str) -> str:
    """`body` as a file that pdflatex compiles."""
    return (
        "\\documentclass[a4paper]{article}\n"
        "\\usepackage[margin=2.2cm]{geometry}\n"
        "\\usepackage{amsmath, amssymb, graphicx}\n"
        "\\allowdisplaybreaks\n"
        "\\setlength{\\parindent}{0pt}\n"
        "\\setlength{\\parskip}{0.6ex}\n"
        f"\\begin{{document}}\n{body}\n\\end{{document}}\n"
    )
