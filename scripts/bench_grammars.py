#!/usr/bin/env python3
"""Extracts every grammar from one corpus at its default limits, and prints the words a second."""

import argparse
import shutil
import statistics
import tempfile
from pathlib import Path

from measure import Corpus, Run, Word, run, spread, treegraft

# The sides whose bracketed trees each grammar reads.
TREES = {
    "hiero": [],
    "fuzzy": ["source", "target"],
    "exact": ["source", "target"],
    "ghkm": ["target"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    program, corpus = treegraft(), Corpus.real(options.corpus, *options.languages)
    trees: dict[str, list[Word]] = {
        kind: [word for it in sides for word in (f"--{it}-trees", vars(corpus)[f"{it}_trees"])]
        for kind, sides in TREES.items()
    }
    for kind in ("dep2str", "wf-dep2str"):
        trees[kind] = ["--source-trees", options.corpus / f"train.{options.languages[0]}.conllu.gz"]
    runs: dict[str, list[Run]] = {kind: [] for kind in trees}
    with tempfile.TemporaryDirectory() as work:
        for kind in list(trees) * options.runs:
            shutil.rmtree(Path(work, "table"), ignore_errors=True)
            flags = [*corpus.flags(trees=False), *trees[kind], "--out", Path(work, "table")]
            runs[kind].append(run([program, "extract", "--grammar", kind, *flags]))
    for kind, each in runs.items():
        seconds = [it.seconds for it in each]
        rate = each[0].number("from # words") / statistics.median(seconds)
        print(f"| `{kind}` | {each[0].number('rules +#'):,} | {spread(seconds)} | {rate:,.0f} |")


if __name__ == "__main__":
    main()
