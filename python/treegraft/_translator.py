"""Translates sentences."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from . import _native
from ._errors import InputError, not_text, positive


@dataclass(frozen=True, slots=True)
class Translation:
    """A translation, with what is known of how it was made."""

    text: str
    words: list[str]
    """The tokens that `links` counts."""
    score: float
    features: dict[str, float]
    """Those that are not 0."""
    links: list[tuple[int, int]]
    """The positions of linked tokens, source first."""
    tree: str
    """Its derivation, in brackets."""


class Translator:
    """The system of a `decoder.toml`. Any number of threads can share one.

    A system that reads parses needs each sentence's `tree`, unless it has a parser.
    """

    def __init__(self, config: str | os.PathLike[str]) -> None:
        self._translator = _native.Translator(config)

    def translate(self, sentence: str, tree: str | None = None) -> str:
        """The best translation: raw text if the system takes that, and otherwise tokens."""
        return _best_text(self.n_best(sentence, 1, tree))

    def n_best(self, sentence: str, n: int = 10, tree: str | None = None) -> list[Translation]:
        """Up to `n` distinct translations, best first."""
        found = self._translator.n_best(sentence, tree, positive("n", n))
        return [Translation(**it) for it in found]

    def force(self, sentence: str, target: str, tree: str | None = None) -> Translation | None:
        """The best derivation that gives `target`, if there is one."""
        found = self._translator.force(sentence, tree, target)
        return None if found is None else Translation(**found)

    def translate_batch(
        self,
        sentences: Iterable[str],
        trees: Iterable[str] | None = None,
        threads: int | None = None,
    ) -> list[str]:
        """The best translation of each sentence. By default it uses every core."""
        return [_best_text(it) for it in self.n_best_batch(sentences, 1, trees, threads)]

    def n_best_batch(
        self,
        sentences: Iterable[str],
        n: int = 10,
        trees: Iterable[str] | None = None,
        threads: int | None = None,
    ) -> list[list[Translation]]:
        """The n-best list of each sentence."""
        not_text("sentences", sentences)
        lines = list(sentences)
        parses = [None] * len(lines) if trees is None else list(trees)
        if len(parses) != len(lines):
            raise InputError(f"{len(lines)} sentences have {len(parses)} trees; give one for each")
        cores = len(os.sched_getaffinity(0)) if threads is None else positive("threads", threads)
        pool = ThreadPoolExecutor(cores)
        try:
            return list(pool.map(self.n_best, lines, [n] * len(lines), parses))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _best_text(translations: list[Translation]) -> str:
    return translations[0].text if translations else ""
