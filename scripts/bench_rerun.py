#!/usr/bin/env python3
"""Measures a rerun from the last weights after 1% of a corpus has changed, beside a fresh run."""

import argparse
import gzip
import json
import random
import tempfile
from pathlib import Path

from measure import run, treegraft

EDITED = 0.01

PIPELINE = """
corpus = [{{ source = "train.{source}", target = "train.en", align = "train.align" }}]
grammar.kind = "hiero"
lm = [{{ order = 5 }}]
test = {{ source = "test.{source}", references = ["test.en"] }}

[tune]
source = "dev.{source}"
references = ["dev.en"]
algorithm = "{algorithm}"
last_weights = "refine"
"""


def edit(files: list[Path]) -> None:
    """Adds an unaligned word to the end of some pairs, so that their links still hold."""
    for path in files:
        lines = path.read_bytes().splitlines()
        for line in random.Random(1).sample(range(len(lines)), int(EDITED * len(lines))):
            lines[line] += b" %d" % line
        path.write_bytes(b"\n".join([*lines, b""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of {train,dev,test}.LANGUAGE.gz")
    parser.add_argument("language", help="the source's; the target's is English")
    parser.add_argument("--algorithm", default="batch-mira")
    parser.add_argument("--threads", default="2")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder, sides = Path(temporary), (options.language, "en")
        names = [f"{name}.{side}" for name in ("train", "dev", "test") for side in sides]
        for name in [*names, "train.align"]:
            packed = (options.corpus / f"{name}.gz").read_bytes()
            (folder / name).write_bytes(gzip.decompress(packed))
        pipeline = folder / "p.toml"
        pipeline.write_text(PIPELINE.format(source=sides[0], algorithm=options.algorithm), "utf-8")

        def seconds(name: str, work: Path) -> float:
            took = run([treegraft(), "run", pipeline, "--work", work, "--threads", options.threads])
            tuned = json.loads((work / "tune.json").read_text("utf-8"))
            curve = [iteration["bleu"] for iteration in tuned["iterations"]]
            print(f"{name}: {took.seconds:.1f} s, {len(curve)} passes, dev BLEU {max(curve):.2f}")
            return took.seconds

        first = seconds("the first run", folder / "old")
        edit([folder / f"train.{side}" for side in sides])
        print(f"that is {100 * seconds('the rerun', folder / 'old') / first:.0f}% of the first")
        seconds("a fresh run", folder / "new")


if __name__ == "__main__":
    main()
