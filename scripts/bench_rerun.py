#!/usr/bin/env python3
"""Measures reruns from the last weights after 1% of a corpus has changed, beside a fresh run."""

import argparse
import gzip
import json
import random
import shutil
import tempfile
from pathlib import Path

from measure import Word, output_of, run, treegraft
from systems import bleu_of, write_pipeline

EDITED = 0.01


def edit(path: Path) -> None:
    """Adds an unaligned word to the end of some sentences, so that their links still hold."""
    lines = gzip.decompress(path.read_bytes()).splitlines()
    for line in random.Random(1).sample(range(len(lines)), int(EDITED * len(lines))):
        lines[line] += b" %d" % line
    path.write_bytes(gzip.compress(b"\n".join([*lines, b""])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of {train,dev,test}.LANGUAGE.gz")
    parser.add_argument("language", help="the source's; the target's is English")
    parser.add_argument("--algorithm", default="expected-bleu")
    parser.add_argument("--threads", default="2")
    options, program = parser.parse_args(), treegraft()
    with tempfile.TemporaryDirectory() as temporary:
        folder, language = Path(temporary), options.language
        corpus = shutil.copytree(options.corpus, folder / "corpus", copy_function=shutil.copyfile)
        dev = gzip.decompress((corpus / f"dev.{language}.gz").read_bytes())

        def seconds(name: str, work: Path, last_weights: str) -> float:
            tune = f'algorithm = "{options.algorithm}"\nlast_weights = "{last_weights}"'
            pipeline = write_pipeline(folder / "p.toml", corpus, language, "hiero", tune)
            took = run([program, "run", pipeline, "--work", work, "--threads", options.threads])
            passes = len(json.loads((work / "tune.json").read_text("utf-8"))["iterations"])
            decode: list[Word] = [f"{program}-decode", "--config", work / "decoder.toml"]
            bleu = bleu_of(program, output_of(decode, dev), corpus / "dev.en.gz")
            print(f"{name}: {took.seconds:.1f} s, weights of {passes} passes, dev BLEU {bleu:.2f}")
            return took.seconds

        first = seconds("the first run", folder / "keep", "discard")
        shutil.copytree(folder / "keep", folder / "refine")
        for side in (language, "en"):
            edit(corpus / f"train.{side}.gz")
        for how in ("keep", "refine"):
            print(f"that is {100 * seconds(how, folder / how, how) / first:.0f}% of the first")
        seconds("a fresh run", folder / "fresh", "discard")


if __name__ == "__main__":
    main()
