"""Syntax-based translation grammars: extraction, alignment, tuning, translation and scoring."""

from importlib.metadata import version

from ._commands import align, command, export, extract, run
from ._errors import CommandError, Error, FileError, InputError
from ._scores import Scores, score
from ._table import Rule, Table, extract_pair
from ._translator import Translation, Translator

__version__ = version("treegraft")
__all__ = [
    "CommandError",
    "Error",
    "FileError",
    "InputError",
    "Rule",
    "Scores",
    "Table",
    "Translation",
    "Translator",
    "align",
    "command",
    "export",
    "extract",
    "extract_pair",
    "run",
    "score",
]
