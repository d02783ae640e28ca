"""The exceptions. A message has the file, the line and the remedy where there are any."""


class Error(Exception):
    """The base of the others."""


class FileError(Error, OSError):
    """A table, a system or one of its files is missing, malformed or damaged."""


class InputError(Error, ValueError):
    """A sentence, a phrase or another argument is not usable."""


class CommandError(Error):
    """A command failed."""


def positive(name: str, number: int) -> int:
    if number < 1:
        raise InputError(f"{name} is {number}; give 1 or more")
    return number


def not_text(name: str, value: object) -> None:
    """A string would pass for a list of sentences, each of one character."""
    if isinstance(value, str):
        raise InputError(f"{name} is one string; give a list of them")
