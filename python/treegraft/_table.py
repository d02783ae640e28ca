"""Rules, of a table or of one sentence pair."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass

from . import _native
from ._errors import positive


@dataclass(frozen=True, slots=True)
class Rule:
    """A word is a `str`. A gap is an `int`, from 1 in source order, which links the two sides."""

    text: str
    source: list[str | int]
    target: list[str | int]
    source_labels: list[str]
    """The root's label, and then each gap's."""
    target_labels: list[str]
    alignment: list[tuple[int, int]]
    """The links between words, as positions in `source` and `target`."""
    head: int | None
    """In a fixed dependency structure, the head's position in `source`."""
    count: float
    p_e_given_f: float

    def __str__(self) -> str:
        return self.text


class Table:
    """A table's folder, as it was when it was opened. Rules are read only as they are asked for."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._table = _native.Table(folder)

    def rules_for(self, source: str, top: int = 20) -> list[Rule]:
        """The most frequent rules of a source side, such as `le [X] de`, best first."""
        return [Rule(**it) for it in self._table.rules_for(source, positive("top", top))]

    def rules_to(self, target: str, top: int = 20) -> list[Rule]:
        """The same for a target side. This reads the whole table."""
        return [Rule(**it) for it in self._table.rules_to(target, positive("top", top))]

    def __iter__(self) -> Iterator[Rule]:
        """Every rule. Those of one source side come together."""
        rest = self._table.rules()
        while batch := rest.next_batch():
            yield from (Rule(**it) for it in batch)


def extract_pair(
    source: str,
    target: str,
    links: str,
    *,
    source_tree: str | None = None,
    target_tree: str | None = None,
    kind: str = "hiero",
    **limits: str | int | bool,
) -> list[Rule]:
    """The rules of one pair alone. `kind` and `limits` are keys of a pipeline's `[grammar]`."""
    keys = {"kind": kind, **limits}
    grammar = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    found = _native.extract_pair(source, target, links, source_tree, target_tree, grammar)
    return [Rule(**it) for it in found]
