"""What a name with its subscripts and superscripts refers to."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy as sp

from derive.algebra import TIME, Atom, Mode, Operator, Qubit, dag, from_mode
from derive.algebra.conditions import as_index, contradictory
from derive.algebra.scalars import exact
from derive.errors import InputError, nearest
from derive.text.meaning.arithmetic import Value, as_scalar
from derive.text.meaning.fields import input_of
from derive.text.meaning.scope import COMPONENTS, Definition, Key
from derive.text.syntax.source import Place, TextError
from derive.text.syntax.tree import Factor, Script
from derive.text.syntax.words import label_of

if TYPE_CHECKING:
    from derive.text.meaning.evaluation import Evaluator

Part = str | sp.Expr
"""One comma-separated part of a subscript: a label, or an index with its value."""

_INDEX_LETTERS = "ijklmn"
_CONSTANTS = {"pi": sp.pi, "t": TIME, "hbar": sp.S.One, "e": sp.E, r"\e": sp.E, r"\i": sp.I}


class UnknownNameError(TextError):
    """A name that nothing declares."""


class FreeIndexError(TextError):
    """An index that nothing binds, and the range that its family suggests."""

    letter: str
    range: tuple[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class Use:
    """A definition with values for its indices."""

    definition: Definition
    indices: tuple[sp.Expr, ...] = ()


Meaning = Value | Mode | Use


class Names:
    """Looks names up for an evaluator, whose bindings give indices their values."""

    def __init__(self, evaluator: "Evaluator") -> None:
        self.evaluator, self.scope = evaluator, evaluator.scope
        self.in_index = 0

    def resolve(
        self, factor: Factor, brackets: Place | None = None
    ) -> tuple[Meaning | None, list[Script]]:
        """The meaning, and the scripts that are left to apply. `brackets` holds the j of a[j]."""
        stem = factor.word + "'" * sum(script.kind == "'" for script in factor.scripts)
        subs = [x.place for x in factor.scripts if x.kind == "_"] + ([brackets] if brackets else [])
        rest = [script for script in factor.scripts if script.kind not in "_'"]
        if not subs and stem in self.evaluator.bindings:
            return self.evaluator.bindings[stem], rest
        places = [part for place in subs for part in place.split(",")[0]]
        if brackets and brackets.text.count(",") == 1 and stem in self.scope.vocabulary.operators:
            site = [part for place in places[:-2] for part in self._parts(place, stem)]
            if (
                transition := self._derived(stem, site, label_of(brackets.text).split(","))
            ) is not None:
                return transition, rest
        upper = next((script for script in rest if script.kind == "^"), None)
        attempts = [(upper, [x for x in rest if x is not upper])] if upper else []
        free = None
        for script, left in [*attempts, (None, rest)]:
            try:
                found = self._look_up(stem, places, script and script.place)
            except FreeIndexError as error:
                found, free = None, error
            if found is not None:
                return found, left
        if free:
            raise free
        return None, rest

    def unknown(self, factor: Factor) -> TextError:
        labels = ",".join(label_of(x.place.text) for x in factor.scripts if x.kind == "_")
        name = str(Key(factor.word.lstrip("\\") + "'" * bool(factor.script("'")), labels))
        hint = nearest(name, self.scope.names()) or " Declare it, or give it a definition."
        source, _, end = factor.place
        if source.text.startswith("(t)", end):
            hint = f" If it is a noise, define it, as in {name} = 'noise(a)'."
        return factor.place.error(f"Unknown name '{name}'.{hint}", UnknownNameError)

    def _look_up(self, stem: str, places: list[Place], upper: Place | None) -> Meaning | None:
        literal = ",".join(label_of(place.text) for place in places)
        sup = label_of(upper.text) if upper else ""
        is_bound = any(x in self.evaluator.bindings for x in re.findall("[A-Za-z]", literal))
        as_written = self._entry(Key(stem, literal, sup))
        if as_written is not None and not is_bound:
            return as_written
        if not (places or upper):
            return self._constant(stem)
        try:
            parts = [part for place in places for part in self._parts(place, stem)]
        except FreeIndexError:
            if as_written is None:
                raise
            return as_written
        if not upper:
            for found in (self._indexed(stem, parts), as_written):
                if found is not None:
                    return found
        elif (found := self._entry(Key(stem, _joined(parts), sup))) is not None:
            return found
        elif re.fullmatch(r"\(.*\)", sup) and self._takes_site_above(stem, parts):
            inside = upper.part(upper.text.index("(") + 1, upper.text.rindex(")"))
            return self._derived(stem, parts, self._parts(inside, stem), is_numbered=True)
        elif not (sup.isdigit() and len(sup) != 2):
            return self._derived(stem, parts, sup.split(","))
        return None if upper else self._derived(stem, parts, [])

    def _takes_site_above(self, stem: str, parts: list[Part]) -> bool:
        """Whether ^{(k)} numbers an input or a qubit, as in b_in^(1) and σ_z^(1)."""
        return any(
            x in ("in", "out") or (isinstance(x, str) and stem in self.scope.vocabulary.operators)
            for x in parts
        ) or (stem == "sigma" and Key(stem) not in self.scope.entries and bool(parts))

    def _entry(self, key: Key) -> Meaning | None:
        entry = self.scope.find(key)
        if isinstance(entry, Definition):
            # Within its own definition a name keeps its built-in meaning: a_in = "-a_in".
            return None if entry in self.evaluator.expanding else Use(entry)
        return entry

    def _constant(self, stem: str) -> Value | None:
        model = self.scope.model
        if stem == "H" and model:
            return model.hamiltonian
        return sp.I if stem == "i" else _CONSTANTS.get(stem)

    def index_value(self, letter: str) -> sp.Expr | None:
        """The value of a name that stands for an integer."""
        found: object = self.evaluator.bindings.get(letter, self._entry(Key(letter)))
        if isinstance(found, Use) and not found.definition.arguments:
            found = self.evaluator.expand(found)
        return found if isinstance(found, sp.Expr) and found.is_integer else None

    def is_index(self, letter: str) -> bool:
        return self.index_value(letter) is not None

    def _parts(self, place: Place, stem: str) -> list[Part]:
        label = label_of(place.text)
        if label.isdigit():
            return [sp.Integer(label) if label == label.lstrip("0")[:9] or label == "0" else label]
        if (value := self.index_value(label)) is not None:
            return [value]
        words = re.findall("[A-Za-z][A-Za-z0-9]*", label)
        letters = list(label) if label.isalpha() and len(label) == 2 and label != "in" else words
        values = {letter: self.index_value(letter) for letter in letters}
        free = [x for x, value in values.items() if value is None]
        if any(len(x) > 1 or x not in _INDEX_LETTERS or Key(x) in self.scope.entries for x in free):
            return [label]
        if free:
            return self._free(free[0], place, stem) or [label]
        if label.isalpha():
            return [values[letter] for letter in letters]
        if not re.search(r"\w", label):
            return [label]
        return [self.index_at(place)]

    def index_at(self, place: Place) -> sp.Expr:
        """The value of an index or of a limit of a range."""
        self.in_index += 1
        try:
            return as_index(as_scalar(self.evaluator.read(place), "An index"))
        finally:
            self.in_index -= 1

    def _free(self, letter: str, place: Place, stem: str) -> None:
        scope = self.scope
        indexed = {*scope.families, *scope.parameter_families, *(k.stem for k, _ in scope.patterns)}
        is_known = stem in indexed or stem in scope.numbered or stem in ("sigma", "delta", "b")
        if is_known and (limits := scope.index_range(stem)):
            error = place.error(
                f"The index {letter} has no value here. Put it under a sum, or give its range.",
                FreeIndexError,
            )
            error.letter, error.range = letter, limits
            raise error

    def _indexed(self, stem: str, parts: list[Part]) -> Meaning | None:
        if (entry := self._entry(Key(stem, _joined(parts)))) is not None:
            return entry
        indices = tuple(x for x in parts if not isinstance(x, str))
        name = Key(stem, _joined([x for x in parts if isinstance(x, str)]))
        if not indices:
            return None
        pattern = self.scope.patterns.get((name, len(indices)))
        if pattern and pattern not in self.evaluator.expanding:
            self._avoid_special_cases(name, indices)
            return Use(pattern, indices)
        if (family := self.scope.families.get(str(name))) and len(indices) == 1:
            return self._member(family, indices[0])
        template = self.scope.parameter_families.get(str(name))
        if template is not None and len(template.indices) == len(indices):
            return exact(template.base[indices])
        if name == Key("delta") and len(indices) == 2:
            return sp.KroneckerDelta(*indices)
        return None

    def _avoid_special_cases(self, name: Key, indices: tuple[sp.Expr, ...]) -> None:
        """A pattern xi[j] does not speak for the j that have a definition of their own."""
        for key in self.scope.entries if not indices[0].is_Integer else ():
            if key.stem == name.stem and key.sub.count(",") + 1 == len(indices):
                first = key.sub.split(",")[0]
                own = sp.Integer(first) if first.isdigit() else self.index_value(first)
                if own is not None:
                    gap = indices[0] - own
                    self.evaluator.presuppose((gap if own.is_Integer else -gap) - 1, unless=gap)

    def _member(self, family: Mode, index: sp.Expr) -> Mode | None:
        assert family.span
        conditions = [index - family.span[0], family.span[1] - index]
        if contradictory([*conditions, *self.evaluator.known]):
            return None
        for condition in conditions:
            self.evaluator.presuppose(condition)
        return family.at(index, family.span)

    def _derived(
        self, stem: str, parts: list[Part], upper: list[Part], is_numbered: bool = False
    ) -> Value | None:
        """An input, an output, a Pauli operator or a transition."""
        every = [*parts, *upper]
        for direction in ("in", "out"):
            if direction in every and self.scope.model:
                every.remove(direction)
                channel = self._channel(stem, every, is_numbered)
                if channel is None:
                    return None
                self.evaluator.has_noise = True
                return getattr(self.scope.model, f"{direction}put")(channel)
        found = []
        for k in range(len(every)):
            for width in (1, 2):
                is_torn = k < len(parts) < k + width
                if is_torn or k + width > len(parts if is_numbered else every):
                    continue
                for mode in self._level_modes(stem, every[:k] + every[k + width :]):
                    is_number = k >= len(parts) and width == 1 and str(every[k]).isdigit()
                    is_power = is_number and mode.dimension == 2
                    value = self.component(mode, list(map(str, every[k : k + width])))
                    found += [] if value is None or is_power else [value]
        if len(found) > 1:
            raise InputError("This can mean operators of several qubits or atoms. Name the one.")
        return found[0] if found else None

    def _channel(self, stem: str, parts: list[Part], is_numbered: bool) -> sp.Expr | None:
        assert self.scope.model
        mode = self._indexed(stem, parts) if parts else self._entry(Key(stem))
        if isinstance(mode, Mode) and not (is_numbered and stem == "b"):
            return input_of(self.scope.model, mode)
        if stem == "b" and len(parts) == 1 and not isinstance(parts[0], str):
            return parts[0]
        if stem in ("a", "b", "c") and not parts:
            if len(self.scope.model.labels) != 1 or self.scope.model.is_indexed:
                raise InputError(
                    "The model does not have exactly one input. Write b_in^(k) for the input of "
                    "jump k, counted from 0, or name the mode, as in a_in."
                )
            return sp.S.Zero
        return None

    def _level_modes(self, stem: str, site: list[Part]) -> list[Mode]:
        """The qubits and atoms that `stem` and `site` can mean; σ stands for any of them."""
        own = self._indexed(stem, site) if site else self._entry(Key(stem))
        if isinstance(own, Mode):
            return [own] if own.dimension else []
        if stem != "sigma":
            return []
        return self._at_site(site)

    def _at_site(self, site: list[Part]) -> list[Mode]:
        label, found = _joined(site), []
        for mode in self.scope.level_modes:
            if not mode.span:
                is_named = label in ("", mode.name, mode.name.partition("_")[2])
                found += [mode] if is_named else []
            elif len(site) == 1 and not isinstance(site[0], str):
                found += [x for x in [self._member(mode, site[0])] if x and x not in found]
        return found

    def component(self, mode: Mode, labels: list[str]) -> Operator | None:
        if mode.dimension == 2 and len(labels) == 1 and labels[0] in COMPONENTS:
            qubit = Qubit.of(mode)
            return {"-": qubit, "+": dag(qubit), "x": qubit.x, "y": qubit.y, "z": qubit.z}[
                labels[0]
            ]
        levels = self.scope.level_names(mode)
        word = labels[0]
        pairs = [labels] if labels[1:] else [[word[:k], word[k:]] for k in range(1, len(word))]
        pairs = [pair for pair in pairs if all(x in levels for x in pair)]
        if len(pairs) != 1:
            return None
        return Atom.of(mode).transition(*(levels[x] for x in pairs[0]))  # type: ignore[arg-type]

    def ketbra(self, factor: Factor) -> Operator:
        """|p><q|, with the atom named by a subscript where the model has several."""
        ket, site, bra = factor.base.value.split("|")  # type: ignore[union-attr]
        parts: list[Part] = [site] if site else []
        if place := factor.script("_"):
            parts = self._parts(place, "sigma")
        elif (
            site
            and (index := sp.Integer(site) if site.isdigit() else self.index_value(site))
            is not None
        ):
            parts = [index]
        options = (self.component(x, [ket, bra]) for x in self._at_site(parts))
        found = [operator for operator in options if operator is not None]
        if len(found) != 1:
            raise InputError(
                f"{'Several atoms have' if found else 'No such atom or qubit has'} the levels "
                f"{ket} and {bra}. Name the atom by a subscript, as in |{ket}><{bra}|_q, and its "
                "levels under [atoms]."
            )
        return found[0]


def operator_of(mode: Mode) -> Operator:
    if (mode.dimension or 2) > 2:
        raise InputError(
            f"{mode} has {mode.dimension} levels, so name a transition: {mode}[0,1] is |0><1|."
        )
    return from_mode(mode)


def _joined(parts: list[Part]) -> str:
    return ",".join(str(part).replace(" ", "") for part in parts)
