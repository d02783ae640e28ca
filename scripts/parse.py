#!/usr/bin/env python3
"""Parses tokenised lines with spaCy, and writes one tree for each.

spaCy gives dependencies. By default they are written as phrases: each word that has
dependents heads a phrase, which is named after its part of speech.
"""

import argparse
import importlib
import os
import select
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

# spaCy is several times as fast on a batch as on single sentences.
BATCH_BYTES = 16 << 10

PHRASES = {
    "ADJP": ["ADJ"],
    "ADVP": ["ADV"],
    "NP": ["NOUN", "PROPN", "PRON"],
    "PP": ["ADP"],
    "QP": ["NUM"],
    "VP": ["VERB", "AUX"],
}
PHRASE_OF = {upos: phrase for phrase, tags in PHRASES.items() for upos in tags}

# The Chinese Treebank's tags for a localiser, and for the two uses of 的.
PHRASE_AROUND = {"LC": "LCP", "DEG": "DNP", "DEC": "CP"}

# The order in which phrases close around a word, where its two sides leave a choice.
INSIDE_OUT = [None, "NP", "LCP", "PP", "VP", "S", "DNP", "CP", "SBAR"]

ROOT = -1


@dataclass
class Word:
    text: str
    upos: str
    tag: str
    relation: str
    # The position of its head, or ROOT.
    head: int


def load(model: str) -> Any:  # noqa: ANN401
    # treegraft runs one parser for each worker, so more threads would only compete.
    for library in ["OMP", "OPENBLAS", "MKL", "BLIS"]:
        os.environ[f"{library}_NUM_THREADS"] = "1"
    try:
        spacy = importlib.import_module("spacy")
    except ImportError as error:
        missing = (error.name or "spacy").split(".")[0]
        sys.exit(f"cannot import spaCy ({error}); run: {sys.executable} -m pip install {missing}")
    try:
        # The lines come tokenised, and the tokeniser for Chinese takes seconds to load.
        nlp = spacy.load(model, exclude=["ner", "lemmatizer", "tokenizer"])
    except OSError:
        sys.exit(
            f"spaCy has no model {model}; install it with: "
            f"{sys.executable} -m spacy download {model}"
        )
    except ImportError as error:
        sys.exit(f"{model} needs a package that is not installed: {error}")
    if "parser" not in nlp.pipe_names:
        sys.exit(f"{model} has no parser; name a model that does, such as en_core_web_sm")
    return nlp


def batches() -> Iterator[list[str]]:
    """Gives the lines that have come so far, and waits only if there are none."""
    pending = b""
    while chunk := os.read(sys.stdin.fileno(), BATCH_BYTES):
        pending += chunk
        if len(pending) >= BATCH_BYTES or not select.select([sys.stdin], [], [], 0)[0]:
            *lines, pending = pending.split(b"\n")
            yield [line.decode(errors="replace") for line in lines]
    yield [line.decode(errors="replace") for line in pending.splitlines()]


def parse(nlp: Any, lines: list[str]) -> Iterator[list[Word]]:  # noqa: ANN401
    make_doc = importlib.import_module("spacy.tokens").Doc
    docs = []
    for line in lines:
        # Only ASCII spaces separate words.
        tokens = [word for word in line.rstrip("\r").replace("\t", " ").split(" ") if word]
        starts = [position == 0 for position in range(len(tokens))]
        docs.append(make_doc(nlp.vocab, words=tokens, sent_starts=starts))
    for doc in nlp.pipe(docs, batch_size=max(len(docs), 1)):
        yield [
            Word(
                token.text,
                token.pos_ or "X",
                token.tag_ or token.pos_ or "X",
                "root" if token.head.i == token.i else token.dep_,
                ROOT if token.head.i == token.i else token.head.i,
            )
            for token in doc
        ]


def make_projective(words: list[Word]) -> None:
    """Lifts the shortest arc that passes over a word outside its head's subtree, until none do."""

    def is_below(position: int, head: int) -> bool:
        while position not in (head, ROOT):
            position = words[position].head
        return position == head

    def crosses(position: int) -> bool:
        head = words[position].head
        between = range(min(position, head) + 1, max(position, head))
        return not all(is_below(other, head) for other in between)

    while crossing := [position for position in range(len(words)) if crosses(position)]:
        word = words[min(crossing, key=lambda position: abs(position - words[position].head))]
        word.head = words[word.head].head


def escape(text: str) -> str:
    return text.replace("(", "-LRB-").replace(")", "-RRB-")


def node(label: str, children: list[str]) -> str:
    return f"({label} {' '.join(children)})"


def outer_phrase(dependent: Word, phrase: str) -> str | None:
    """The phrase that a dependent makes with the rest of its head's, if it is not part of that."""
    if dependent.relation.startswith(("nsubj", "csubj", "expl")):
        return "S"
    if dependent.relation == "cop" and phrase != "S":
        return "VP"
    if dependent.relation in ("case", "mark") and dependent.tag in PHRASE_AROUND:
        return PHRASE_AROUND[dependent.tag]
    if dependent.relation == "case" and dependent.upos == "ADP":
        return "PP"
    if dependent.relation == "mark" and phrase in ("S", "VP") and dependent.upos != "PART":
        return "SBAR"
    if dependent.relation in ("prep", "nmod", "relcl", "acl", "acl:relcl", "appos", "cc", "conj"):
        return "NP" if phrase == "NP" else None
    return None


def project(words: list[Word], dependents: dict[int, list[int]], head: int) -> str:
    """A word's phrase. It grows outwards from the word, and closes at each outer phrase."""
    word = words[head]
    # Some models' tags go on to list features, as in NOUN__Gender=Fem.
    leaf = node(escape(word.tag.split("__")[0]), [escape(word.text)])
    phrase, own = PHRASE_OF.get(word.upos, "XP"), dependents.get(head, [])
    is_modifier = word.relation.startswith(("compound", "aux", "cop", "det", "nmod:poss", "poss"))
    if not own and (phrase not in ("NP", "VP") or is_modifier):
        return leaf
    return grow(words, dependents, head, phrase, leaf)


def grow(
    words: list[Word], dependents: dict[int, list[int]], head: int, phrase: str, leaf: str
) -> str:
    """Takes the nearest dependent on the left or the right, until none is left."""

    def rank(side: list[int]) -> int:
        if all(words[position].upos == "PUNCT" for position in side):
            return len(INSIDE_OUT) + (not side)
        return INSIDE_OUT.index(outer_phrase(words[side[0]], phrase))

    own = dependents.get(head, [])
    left, right = [it for it in own if it < head][::-1], [it for it in own if it > head]
    children, is_outer = [leaf], False
    while left or right:
        side = min(left, right, key=rank)
        outer = outer_phrase(words[side[0]], phrase)
        if outer is not None and not (is_outer and outer == phrase):
            children, phrase, is_outer = [node(phrase, children)], outer, True
        child = project(words, dependents, side.pop(0))
        children = [child, *children] if side is left else [*children, child]
    return node(phrase, children)


def brackets(words: list[Word]) -> str:
    if not words:
        return "(())\n"
    make_projective(words)
    dependents: dict[int, list[int]] = {}
    for position, word in enumerate(words):
        dependents.setdefault(word.head, []).append(position)
    return node("ROOT", [project(words, dependents, root) for root in dependents[ROOT]]) + "\n"


def conllu(words: list[Word]) -> str:
    rows = [
        f"{number}\t{it.text}\t_\t{it.upos}\t{it.tag}\t_\t{it.head + 1}\t{it.relation}\t_\t_\n"
        for number, it in enumerate(words, 1)
    ]
    return "".join(rows or ["# text =\n"]) + "\n"


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("model", help="a spaCy model's name or folder, such as en_core_web_sm")
    options.add_argument("--format", choices=["brackets", "conllu"], default="brackets")
    arguments = options.parse_args()
    nlp, write = load(arguments.model), brackets if arguments.format == "brackets" else conllu
    # A tree can be as deep as its sentence is long.
    sys.setrecursionlimit(10_000)
    with open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False) as output:
        for lines in batches():
            output.writelines(map(write, parse(nlp, lines)))
            output.flush()


if __name__ == "__main__":
    main()
