"""One file that holds the state of every job of a run."""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.errors import InputError
from numeric.output.files import atomic_path

FORMAT = "qlangevin checkpoint"
VERSION = 1

Arrays = dict[str, NDArray[Any]]


def fingerprint(*parts: object) -> str:
    """Return a digest of arrays, and of anything whose ``repr`` is reproducible."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        elif isinstance(part, list | tuple):
            digest.update(fingerprint(*part).encode())
        else:
            digest.update(repr(part).encode())
        digest.update(b"\0")
    return digest.hexdigest()


class Checkpoint:
    """An ``.npz`` file of plain arrays, tied to one problem by its ``identity``."""

    def __init__(self, path: str | os.PathLike[str], identity: str) -> None:
        self.path = Path(path)
        self.identity = identity

    def load(self) -> dict[str, Arrays]:
        """Return the arrays of each job, or nothing if there is no file yet."""
        if not self.path.exists():
            return {}
        try:
            with self.path.open("rb") as file, np.load(file) as archive:
                stored = {name: archive[name] for name in archive.files}
            kind, version = str(stored.pop("format")), int(stored.pop("version"))
            identity = str(stored.pop("identity", ""))
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise self._refusal("is damaged or is not a checkpoint") from error
        if kind != FORMAT:
            raise self._refusal("is not a checkpoint")
        if version != VERSION:
            raise self._refusal(f"has format version {version}, not {VERSION}")
        if identity != self.identity:
            raise self._refusal(
                "belongs to another model, or to other values, times or observables"
            )
        jobs: dict[str, Arrays] = {}
        for name, array in stored.items():
            job, _, key = name.rpartition("/")
            jobs.setdefault(job, {})[key] = array
        return jobs

    def save(self, jobs: Mapping[str, Arrays]) -> None:
        """Replace the file in one step, so that a kill never leaves half of one."""
        flat: dict[str, Any] = {
            f"{job}/{key}": array
            for job, arrays in jobs.items()
            for key, array in arrays.items()
        }
        with atomic_path(self.path) as partial, open(partial, "wb") as file:
            np.savez(
                file, format=FORMAT, version=VERSION, identity=self.identity, **flat
            )

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"The checkpoint {self.path} {cause}. "
            "Delete it to start afresh, or name another file."
        )
