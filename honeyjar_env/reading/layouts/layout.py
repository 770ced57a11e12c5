"""Which column of a table holds what."""

from typing import NamedTuple

from honeyjar_env.base.errors import listing


class Layout(NamedTuple):
    """The index of each column in use. One of `winner`, `flag` and `seats` is set.

    With `agent`, `flag` holds that agent's value; without, a list or a dict of everyone's.
    """

    names: list[str]
    groups: list[int]
    episode: int | None
    episode_inferred: bool
    episode_numeric: bool
    winner: int | None = None
    agent: int | None = None
    flag: int | None = None
    seats: tuple[int, ...] = ()
    rule: str | None = None  # by which `flag` or `seats`, then rewards, give the winners
    doubts: tuple[str, ...] = ()  # warnings
    wanted: int | None = None  # who asked: flags if `flag` is set, and otherwise names

    @property
    def used(self) -> list[int]:
        places = (self.episode, *self.groups, self.agent, self.winner, self.flag, *self.seats)
        return [place for place in (*places, self.wanted) if place is not None]

    def describe(self, sortable: bool = True) -> str:
        names = list(map(repr, self.names))
        marks = "rewards" if self.rule else "flags"
        if self.winner is not None:
            text = f"winners in column {names[self.winner]}"
        elif self.agent is not None and self.flag is not None:
            text = f"agents in {names[self.agent]}, {marks} in {names[self.flag]}"
        elif self.flag is not None:
            text = f"everyone's {marks} in column {names[self.flag]}"
        else:
            text = f"a column of {marks} per agent"
            used = set(self.used)
            if unused := [names[p] for p, name in enumerate(self.names) if name and p not in used]:
                text += f" (not {listing(unused, 4)})"
        if self.rule:
            text += f", {self.rule} wins"
        if self.wanted is not None:
            text += f", demand in {names[self.wanted]}"
        if self.episode is None or not sortable:
            text += ", file order"
        if self.episode is not None:
            text += f", {'episodes in' if sortable else 'a race for each'} {names[self.episode]}"
        if self.groups:
            text += f", games by {listing(names[place] for place in self.groups)}"
        return text
