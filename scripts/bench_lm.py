#!/usr/bin/env python3
"""Estimates a 5-gram model of generated text with KenLM and with treegraft, at the same memory.

KENLM_BIN names the folder of lmplz.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import Corpus, Run, Word, run, spread, treegraft


def counts(arpa: Path) -> list[bytes]:
    with arpa.open("rb") as lines:
        return [line for line in itertools.islice(lines, 9) if line.startswith(b"ngram ")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train.*.gz files, to grow")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--words", type=int, default=10**7)
    parser.add_argument("--mebibytes", type=int, default=1024)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if not (lmplz := Path(os.getenv("KENLM_BIN", "/"), "lmplz")).is_file():
        sys.exit("set KENLM_BIN to the folder that holds lmplz")
    program, corpus = treegraft(), Corpus.real(options.corpus, *options.languages)
    with tempfile.TemporaryDirectory() as work:
        text, arpa = Path(work, "text"), Path(work, "arpa")
        grown = corpus.grow(program, options.words, Path(work, "grown"))
        subprocess.run(["zstd", "-dq", grown.source, "-o", text], check=True)
        memory = f"{options.mebibytes}M"
        commands: dict[str, list[Word]] = {
            "lmplz": [lmplz, "-o", 5, "-S", memory, "-T", work, "--text", text, "--arpa", arpa],
            "treegraft": [program, "lm", "train", text, "--memory", f"{memory}iB", "-o", arpa],
        }
        runs: dict[str, list[Run]] = {name: [] for name in commands}
        sizes = set()
        for name in list(commands) * options.runs:
            runs[name].append(run(commands[name]))
            sizes.add(tuple(counts(arpa)))
            arpa.unlink()
    if len(sizes) > 1:
        sys.exit(f"the models differ, so the times say nothing: {sizes}")
    for name, each in runs.items():
        peak = max(it.peak_mib for it in each)
        print(f"{name:10} {spread([it.seconds for it in each], 1)} s, peak {peak:.0f} MiB")
    ratios = [theirs.seconds / ours.seconds for theirs, ours in zip(*runs.values(), strict=True)]
    print(f"lmplz / treegraft {spread(ratios)}")


if __name__ == "__main__":
    main()
