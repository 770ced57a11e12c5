"""The patient learners' tables, and their file. Nothing here is pickled."""

from typing import NamedTuple

import numpy as np

from honeyjar_env.agents.tabular.tables import stored_arrays
from honeyjar_env.base.checks import Floats
from honeyjar_env.base.files import PathLike, atomic, unused_file

VERSION = 1
TABLES_NAME = "patient.npz"


class PatientTables(NamedTuple):
    """The Q-values, of the shape (seats, n + 1, 2): latest winner or none, then action."""

    values: Floats

    def save(self, path: PathLike) -> None:
        with atomic(unused_file(path)) as file:
            np.savez_compressed(file, version=VERSION, patient_values=self.values)

    @classmethod
    def load(cls, path: PathLike) -> "PatientTables":
        with stored_arrays(path, VERSION) as arrays:
            values = np.asarray(arrays["patient_values"], np.float64)
            if values.ndim != 3 or values.shape[2] != 2 or not np.isfinite(values).all():
                raise ValueError("its values are no such tables")
        return cls(values)


def holds_patient_tables(path: PathLike) -> bool:
    with stored_arrays(path, None) as arrays:
        return "patient_values" in arrays
