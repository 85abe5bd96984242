"""The one result type of all solvers."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TextIO

import mpmath
import numpy as np

from derive.errors import InputError, nearest
from numeric.output import plots
from numeric.output.archive import read_archive, write_archive
from numeric.output.files import write_csv, write_rows

_AXIS_LABELS = {
    "t": "time $t$ (model units)",
    "omega": r"frequency $\omega$ (1 / model time)",
    "lag": "lag (model time)",
}


@dataclass(frozen=True)
class Validation:
    """The outcome of a comparison with an independent computation."""

    reference: str
    deviation: float
    allowed: float
    cutoff_error: float
    """How much the reference still depends on its Fock cutoff and step."""

    @property
    def passed(self) -> bool:
        return bool(self.deviation <= self.allowed and self.cutoff_error <= self.allowed)

    def __str__(self) -> str:
        return (
            f"{'passed' if self.passed else 'FAILED'} against {self.reference}: largest deviation "
            f"{self.deviation:.1e}, cutoff and step check {self.cutoff_error:.1e}, allowed {self.allowed:.1e}"
        )


@dataclass(repr=False, eq=False)
class Result:
    """Values along an axis, with the method, its settings and an estimate of each error.

    `result["name"]`, `result[operator]` or `result[0]` gives one array: real for a Hermitian
    observable, and complex otherwise. `times` holds the axis that `axis` names, which for a
    spectrum is the frequency. `extras` are a solver's further outputs.

    >>> result = Result(np.array([0.0, 1.0]), {"n": np.array([1.0, 0.4])}, "linear", {}, {"n": 1e-15}, 1e-6)
    >>> result.converged, result["n"]
    (True, array([1. , 0.4]))
    """

    times: np.ndarray
    values: dict[str, np.ndarray]
    method: str
    settings: dict[str, Any]
    errors: dict[str, float]
    tol: float
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    axis: str = "t"
    reason: str = ""
    validation: Validation | None = None

    @property
    def error(self) -> float:
        """The largest estimated absolute error; infinite if one is unknown."""
        errors = np.array([np.max(x) for x in self.errors.values()], dtype=float)
        return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0))

    @property
    def converged(self) -> bool:
        return self.error <= self.tol

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, int):
            return list(self.values.values())[key]
        arrays = self.extras | self.values
        if str(key) not in arrays:
            raise InputError(
                f"The result has no '{key}'.{nearest(str(key), arrays)} It has: {', '.join(arrays)}."
            )
        return arrays[str(key)]

    def _columns(self, arrays: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
        for name, array in arrays.items():
            array = np.asarray(array)
            if array.shape[:1] == self.times.shape:
                for index in np.ndindex(array.shape[1:]):
                    yield from real_columns(
                        name + (str(list(index)) if index else ""), array[:, *index]
                    )

    def _table(self) -> tuple[list[str], list[tuple]]:
        columns = [
            (self.axis, self.times),
            *self._columns(self.values),
            *self._columns(self.extras),
        ]
        return [name for name, _ in columns], list(zip(*(x for _, x in columns), strict=True))

    def write(self, stream: TextIO) -> None:
        """Write the CSV table to an open text stream."""
        with mpmath.workdps(self.settings.get("digits") or 15):
            write_rows(stream, *self._table())

    def save(self, path: str | Path) -> Path:
        """Write everything to a `.npz` file that `Result.load` reads, or else a CSV table."""
        with mpmath.workdps(self.settings.get("digits") or 15):
            if Path(path).suffix.lower() != ".npz":
                return write_csv(path, *self._table())
            groups = {"values": self.values, "extras": self.extras}
            arrays = {
                f"{group}_{k}": _storable(array)
                for group, members in groups.items()
                for k, array in enumerate(members.values())
            }
        header = {name: getattr(self, name) for name in _DESCRIBED}
        header |= {group: list(members) for group, members in groups.items()}
        header["validation"] = self.validation and asdict(self.validation)
        write_archive(path, "result", header, {"times": self.times, **arrays})
        return Path(path)

    @classmethod
    def load(cls, path: str | Path) -> "Result":
        header, arrays = read_archive(path, "result")
        try:
            with mpmath.workdps(header["settings"].get("digits") or 15):
                values, extras = (
                    {
                        name: _restored(arrays[f"{group}_{k}"])
                        for k, name in enumerate(header[group])
                    }
                    for group in ("values", "extras")
                )
            described = {name: header[name] for name in _DESCRIBED} | {
                "notes": tuple(header["notes"])
            }
            validation = header["validation"] and Validation(**header["validation"])
            return cls(arrays["times"], values, extras=extras, validation=validation, **described)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{path} is damaged: parts of the result are missing.") from None

    def plot(
        self, path: str | Path | None = None, *, axes: Any = None, label: str | None = None
    ) -> Any:
        """Draw the values on new axes or on `axes`, save to `path` if given, and return the figure."""
        if axes is None:
            _, axes = plots.new_figure()
            axes.set_title(f"{self.method}, estimated error {self.error:.0e}", fontsize="medium")
        columns = list(self._columns(self.values))
        for name, column in columns:
            name = plots.literal(name)
            if label is not None:
                name = label if len(columns) == 1 else f"{label}: {name}"
            axes.plot(
                self.times, column.astype(float), label=name, **plots.line_style(len(axes.lines))
            )
        axes.set_xlabel(axes.get_xlabel() or _AXIS_LABELS.get(self.axis, plots.literal(self.axis)))
        single = plots.literal(columns[0][0]) if len(columns) == 1 else None
        axes.set_ylabel(
            axes.get_ylabel() or single or ("expectation value" if self.axis == "t" else "value")
        )
        if len(axes.lines) > 1 or label is not None:
            axes.legend(frameon=False)
        if path is not None:
            plots.save_figure(axes.figure, path)
        return axes.figure

    def __repr__(self) -> str:
        verdict = "within" if self.converged else "MISSES"
        lines = [f"method: {self.method}" + (f" ({self.reason})" if self.reason else "")]
        if self.settings:
            lines.append(
                "settings: " + ", ".join(f"{k} = {_short(x)}" for k, x in self.settings.items())
            )
        lines.append(f"estimated error: {self.error:.1e}, {verdict} the tolerance {self.tol:g}")
        lines += [f"validation: {self.validation}"] if self.validation else []
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])


_DESCRIBED = ("method", "settings", "errors", "tol", "notes", "axis", "reason")


def real_columns(name: str, values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """One named column for real values, and two for complex ones."""
    if values.dtype == object and any(isinstance(x, mpmath.mpc) for x in values):
        parts = np.array([x.real for x in values]), np.array([x.imag for x in values])
    elif np.iscomplexobj(values):
        parts = values.real, values.imag
    else:
        return [(name, values)]
    return [(f"Re {name}", parts[0]), (f"Im {name}", parts[1])]


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _storable(array: Any) -> np.ndarray:
    array = np.asarray(array)
    return np.vectorize(str)(array) if array.dtype == object else array


def _restored(array: np.ndarray) -> np.ndarray:
    return (
        np.vectorize(mpmath.mpmathify, otypes=[object])(array) if array.dtype.kind == "U" else array
    )
