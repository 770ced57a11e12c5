"""Q-tables as arrays, their file, and the frozen players that read them. Nothing is pickled."""

import contextlib
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Floats, Ints, check_int, check_version
from honeyjar_env.base.errors import InputError
from honeyjar_env.base.files import PathLike, atomic, unused_file
from honeyjar_env.game.match import Observation
from honeyjar_env.game.policy import Policy

QTable = dict[tuple[float, ...], list[float]]  # observation: [value of staying, of moving]
VERSION = 1  # of both kinds of file
TABLES_NAME = "tables.npz"
PATIENT_TABLES_NAME = "patient.npz"
MAX_FILE_BYTES = 1 << 35  # unpacked


class Tables(NamedTuple):
    """The Q-tables of all seats, as arrays. Seats that see the same state share a row.

    Args:
        states: (rows, size): each row's observation.
        values: (rows, seats per row, 2): the values of staying and of moving.
        owners: (rows,): the first seat of each row.
        views: (seats, size): the order in which each seat sees a state.

    Examples:
        >>> from honeyjar_env.agents import train_q_learning
        >>> tables = train_q_learning(2, episodes=100).tables
        >>> sorted(tables.of_seat(0))
        [(0, 0), (0, 1), (1, 0), (1, 1)]
    """

    states: NDArray[Any]
    values: Floats
    owners: Ints
    views: Ints

    @classmethod
    def of(cls, tables: Sequence[QTable]) -> "Tables":
        """Build the arrays from the `table` of each `QLearner`."""
        states = [state for table in tables for state in table]
        size = len(states[0]) if states else 0
        return cls(
            np.array(states, np.float64).reshape(len(states), size),
            np.array([row for table in tables for row in table.values()]).reshape(-1, 1, 2),
            np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
            np.tile(np.arange(size), (len(tables), 1)),
        )

    def of_seat(self, seat: int) -> QTable:
        """Return one agent's table as a dict.

        Args:
            seat: the agent's number, from 0.

        Returns:
            By observation, the values of staying and of moving.
        """
        seat = check_int("seat", seat, 0, len(self.views) - 1)
        column = seat - self.owners
        rows = np.flatnonzero((column >= 0) & (column < self.values.shape[1]))
        states = self.states[rows][:, self.views[seat]].tolist()
        return dict(zip(map(tuple, states), self.values[rows, column[rows]].tolist(), strict=True))

    def save(self, path: PathLike) -> None:
        """Write a NumPy `.npz` file.

        Args:
            path: a name that is not taken.

        Raises:
            InputError: if the file exists.
        """
        with atomic(unused_file(path)) as file:
            np.savez_compressed(file, version=VERSION, **self._asdict())

    @classmethod
    def load(cls, path: PathLike) -> "Tables":
        """Read a file written by `save`. Nothing in it is unpickled.

        Args:
            path: such as the `tables.npz` of a run.

        Returns:
            The tables, which `evaluate` takes.

        Raises:
            InputError: if the file holds no tables, or is from a newer release.
        """
        with _stored_arrays(path) as arrays:
            tables = cls(*(arrays[name] for name in cls._fields))
            rows, size = tables.states.shape
            seats = len(tables.views)
            shapes = tables.values.shape[::2], tables.owners.shape, tables.views.shape
            if shapes != ((rows, 2), (rows,), (seats, size)) or (tables.views >= size).any():
                raise ValueError("its arrays do not fit together")
        return tables


class PatientTables(NamedTuple):
    """The Q-values, of the shape (seats, n + 1, 2): latest winner or none, then action."""

    values: Floats

    def save(self, path: PathLike) -> None:
        with atomic(unused_file(path)) as file:
            np.savez_compressed(file, version=VERSION, patient_values=self.values)

    @classmethod
    def load(cls, path: PathLike) -> "PatientTables":
        with _stored_arrays(path) as arrays:
            values = np.asarray(arrays["patient_values"], np.float64)
            if values.ndim != 3 or values.shape[2] != 2 or not np.isfinite(values).all():
                raise ValueError("its values are no such tables")
        return cls(values)


def load_any_tables(path: PathLike) -> Tables | PatientTables:
    """Read the tables of either learner, whatever the file is called."""
    with _stored_arrays(path) as arrays:
        kind = PatientTables if "patient_values" in arrays else Tables
    return kind.load(path)


@contextlib.contextmanager
def _stored_arrays(path: PathLike) -> Iterator[Any]:
    """Open an `.npz` file, and turn any error from a damaged one into an `InputError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_FILE_BYTES >> 30} GiB.")
        with np.load(path, allow_pickle=False) as arrays:
            check_version(path, arrays["version"].tolist(), VERSION)
            yield arrays
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is not a file of Q-tables ({error}): pass one made by save()."
        ) from None


def check_size(learnt: int, seen: int) -> None:
    if learnt != seen:
        raise InputError(
            f"This table was learnt on observations of {learnt} numbers, but this one has {seen}: "
            "use the n_agents, observation and shaping that it was trained with."
        )


class GreedyTable(Policy):
    """A policy that plays like `QLearner.greedy(tables.of_seat(seat))`."""

    def __init__(self, rows: dict[bytes, int], tables: Tables, seat: int) -> None:
        width = tables.values.shape[1]
        self._rows = rows
        self._values = tables.values
        self._column = seat % width
        self._order = np.argsort(tables.views[seat])
        self._owner = _key(seat - seat % width)

    def __deepcopy__(self, _: object) -> Self:
        return self  # it never changes

    def act(self, observation: Observation) -> int:
        check_size(len(self._order) or len(observation), len(observation))
        row = self._rows.get(_key(observation[self._order]) + self._owner)
        if row is None:
            return 0
        stay, move = self._values[row, self._column]
        return int(move > stay)


def greedy_team(tables: Tables) -> list[Policy]:
    """Create a greedy policy for each seat."""
    moving = np.flatnonzero((tables.values[..., 1] > tables.values[..., 0]).any(axis=1))
    keys = np.column_stack([tables.states[moving], tables.owners[moving]]).astype(np.float32)
    rows = dict(zip(map(_key, keys), moving.tolist(), strict=True))
    return [GreedyTable(rows, tables, seat) for seat in range(len(tables.views))]


def _key(numbers: Any) -> bytes:
    return np.asarray(numbers, np.float32).tobytes()
