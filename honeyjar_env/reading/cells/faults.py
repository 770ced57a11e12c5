"""A cell that cannot be read. The remedy depends on whether it is the only one."""

from honeyjar_env.base.errors import InputError


class BadCell(InputError):
    """The error for an unreadable cell. `if_many` is its message if many cells are like it."""

    if_many = ""


def bad_cell(cause: str, for_one: str, for_many: str) -> BadCell:
    error = BadCell(f"{cause}: {for_one}.")
    error.if_many = f"{cause}, and it is not the only one: {for_many}."
    return error
