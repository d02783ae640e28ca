#!/usr/bin/env python3
"""Extracts string-to-tree rules with Moses and with treegraft, and compares the tables and times.

MOSES_BIN names the folder of Moses' extract-ghkm, extract-lex, score and consolidate.
"""

import argparse
import gzip
import os
import re
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from measure import MOSES_ESCAPES, Corpus, Word, repeat, run, spread, treegraft


def as_xml(tree: str) -> str:
    """Moses takes the tree without its ROOT."""
    tree = tree.removeprefix("(ROOT ").removesuffix(")").translate(MOSES_ESCAPES)

    def tag(found: re.Match[str]) -> str:
        word = {"-LRB-": "(", "-RRB-": ")"}.get(found[0], found[0])
        return f'<tree label="{found[1]}">' if found[1] else "</tree>" if found[0] == ")" else word

    return " ".join(map(tag, re.finditer(r"\(([^ ()]+)|\)|[^ ()]+", tree)))


def counts(table: Path) -> dict[str, str]:
    """Each rule with the links between its gaps, to its three counts."""
    found = {}
    with table.open(encoding="utf-8", newline="\n") as lines:
        for line in lines:
            source, target, _, links, numbers, *_ = line.split(" ||| ")
            symbols = source.split(" ")
            gaps = sorted(it for it in links.split() if "][" in symbols[int(it.split("-")[0])])
            found[f"{source} ||| {target} ||| {gaps}"] = numbers
    return found


def compare(ours: dict[str, str], theirs: dict[str, str]) -> None:
    """Allows for one fault of Moses' `consolidate`, which joins its two half tables by position.

    That can swap the counts of rules that differ only in the order of their gaps.
    """
    unlike = [sorted(a.items() - b.items()) for a, b in ((ours, theirs), (theirs, ours))]
    unordered = [sorted((rule.rpartition(" ||| ")[0], n) for rule, n in it) for it in unlike]
    if ours.keys() != theirs.keys() or unordered[0] != unordered[1]:
        sys.exit(f"the tables differ: ours has {unlike[0][:3]}, and Moses' {unlike[1][:3]}")
    print(f"both have the same {len(ours):,} rules and counts; Moses swapped {len(unlike[0])}")


def run_moses(script: Path, corpus: Corpus, work: Path) -> float:
    def text(path: Path) -> str:
        return gzip.decompress(path.read_bytes()).decode()

    for name, path in (
        ("source", corpus.source),
        ("words", corpus.target),
        ("links", corpus.align),
    ):
        (work / name).write_text(text(path).translate(MOSES_ESCAPES), "utf-8")
    trees = text(corpus.target_trees).removesuffix("\n").split("\n")
    (work / "trees").write_text("".join(as_xml(tree) + "\n" for tree in trees), "utf-8")
    files = [work / name for name in ("source", "trees", "links", "moses")]
    return run([script, "ghkm", *files], env={"TARGET_TEXT": str(work / "words")}).seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--moses-train", type=Path, required=True, help="the baseline")
    parser.add_argument("--runs", type=int, default=7, help="of our job")
    parser.add_argument("--keep", type=Path, help="where to leave Moses' table")
    options = parser.parse_args()
    if not Path(os.getenv("MOSES_BIN", "/"), "extract-ghkm").is_file():
        sys.exit("set MOSES_BIN to the folder of Moses' programs, which must hold extract-ghkm")
    program, corpus = treegraft(), Corpus.real(options.corpus, *options.languages)
    with tempfile.TemporaryDirectory() as folder:
        work, seconds = Path(folder), []
        extract: list[Word] = [program, "extract", "--grammar", "ghkm", *corpus.flags(trees=False)]
        extract += ["--target-trees", corpus.target_trees, "--threads", 2, "--out", work / "table"]
        for _ in range(options.runs):
            shutil.rmtree(work / "table", ignore_errors=True)
            seconds.append(run(extract).seconds)
        moses = repeat(lambda: run_moses(options.moses_train.resolve(), corpus, work))
        run([program, "export", work / "table", "--format", "moses", "-o", work / "rules"])
        ours, theirs = counts(work / "rules"), counts(work / "moses/table")
        if options.keep:
            shutil.move(work / "moses/table", options.keep)
    compare(ours, theirs)
    print(f"Moses {spread(moses, 1)} s, treegraft {spread(seconds)} s")
    print(f"Moses / corpus to table {spread([statistics.median(moses) / it for it in seconds], 0)}")


if __name__ == "__main__":
    main()
