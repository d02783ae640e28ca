#!/usr/bin/env python3
"""Makes a grammar for each test sentence, with cdec's suffix-array extractor and with treegraft.

CDEC_BIN names the folder of run_extractor. It samples the corpus, so the grammars are not the same.
"""

import argparse
import gzip
import os
import shutil
import sys
import tempfile
from pathlib import Path

from measure import Corpus, Word, run, spread, treegraft


def take_rules(folder: Path) -> int:
    """Counts the lines of a folder's grammars, and deletes it."""
    texts = (file.read_bytes() for file in folder.iterdir())
    count = sum((gzip.decompress(it) if it[:2] == b"\x1f\x8b" else it).count(b"\n") for it in texts)
    shutil.rmtree(folder)
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train.* and test.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if not (extractor := Path(os.getenv("CDEC_BIN", "/"), "run_extractor")).is_file():
        sys.exit("set CDEC_BIN to the folder that holds run_extractor")
    program, corpus = treegraft(), Corpus.real(options.corpus, *options.languages)
    packed = [*list(vars(corpus).values())[:3], options.corpus / f"test.{options.languages[0]}.gz"]
    theirs, ours = [], []
    with tempfile.TemporaryDirectory() as work:
        *files, table, out = (Path(work, name) for name in ("f", "e", "a", "test", "table", "out"))
        for file, source in zip(files, packed, strict=True):
            file.write_bytes(gzip.decompress(source.read_bytes()))
        cdec: list[Word] = ["sh", "-c", '"$@" <"$0" >/dev/null', files[3], extractor, "-t", 2]
        cdec += ["-f", files[0], "-e", files[1], "-a", files[2], "-g", out, "--max_rule_span", 10]
        extract: list[Word] = [program, "extract", "--grammar", "hiero", "--out", table]
        export: list[Word] = [program, "export", table, "--format", "cdec", "-o", os.devnull]
        for _ in range(options.runs):
            theirs.append((run(cdec).seconds, take_rules(out)))
            seconds = run([*extract, *corpus.flags(trees=False)]).seconds
            seconds += run([*export, "--filter", files[3], "--per-sentence", out]).seconds
            ours.append((seconds, take_rules(out)))
            shutil.rmtree(table)
    for name, runs in (("cdec", theirs), ("treegraft", ours)):
        print(f"{name:10} {spread([it[0] for it in runs], 1)} s, {runs[0][1]:,} lines")
    print(f"cdec / treegraft {spread([a[0] / b[0] for a, b in zip(theirs, ours, strict=True)])}")


if __name__ == "__main__":
    main()
