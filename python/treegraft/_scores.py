"""Scores translations."""

from collections.abc import Iterable
from dataclasses import dataclass

from . import _native
from ._errors import not_text


@dataclass(frozen=True, slots=True)
class Scores:
    """Each is in percent. `signature` has BLEU's settings, in sacreBLEU's notation."""

    bleu: float
    chrf: float
    ter: float
    signature: str


def score(
    translations: Iterable[str], references: Iterable[Iterable[str]], tokenise: str = "none"
) -> Scores:
    """As `treegraft bleu`. Each of `references` has a line for every translation.

    For raw text, `tokenise` is `13a`, `intl`, `zh` or `char`.
    """
    not_text("translations", translations)
    texts = []
    for reference in references:
        not_text("a reference", reference)
        texts.append(list(reference))
    return Scores(*_native.score(list(translations), texts, tokenise))
