#!/usr/bin/env python3
"""Checks that `treegraft bleu` gives the scores and signatures of the installed sacreBLEU.

It scores random odd strings, and garbled lines of each file that is given.
"""

import argparse
import gzip
import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sacrebleu.metrics.bleu import BLEU
from sacrebleu.metrics.chrf import CHRF
from sacrebleu.metrics.ter import TER

TOKENISERS = ["none", "13a", "intl", "zh", "char"]
# Far below one edit's effect, so that no wrong sentence can hide in a test set.
TOLERANCE = 1e-6
PIECES = [
    *"aabAB0123456789....,,,--'\"$%/@\\_~«»“”—…€٣½ΣİßÉ猫狗。，𠀀😀\u0301\u200b",
    *" " * 20,
    *"\t\x0b\x0c\x1c\x1f\x85\xa0\u2000\u2003\u2028\u3000",
    *["&amp;", "&AMP;", "&quot;", "&lt;", "&gt;", "&apos;", "&amp;lt;", "<skipped>", "the", "cat"],
]

# A test set has the translations' lines, and then those of each reference.
TestSet = list[list[str]]


def garble(rng: random.Random, pieces: list[str]) -> list[str]:
    """Moves, drops, repeats and capitalises a few stretches, as a poor translator might."""
    pieces = pieces.copy()
    for _ in range(rng.randint(0, 2 + len(pieces) // 8)):
        start = rng.randint(0, len(pieces))
        end = start + rng.choice([1, 1, 1, 2, 3, 12, 30])
        stretch, pieces[start:end] = pieces[start:end], []
        place = rng.choice([start, rng.randint(0, len(pieces))])
        upper = [piece.upper() for piece in stretch]
        pieces[place:place] = rng.choice([stretch, stretch, stretch * 2, upper, []])
    return pieces


def versions(rng: random.Random, sentences: list[list[str]], joiner: str) -> TestSet:
    files = range(rng.randint(2, 4))
    return [[joiner.join(garble(rng, it)) for it in sentences] + ["The end"] for _ in files]


def test_sets(rng: random.Random, texts: list[Path], lines: int) -> Iterator[tuple[str, TestSet]]:
    odd = [rng.choices(PIECES, k=rng.choice([0, 1, 3, 10, 40])) for _ in range(lines)]
    yield "odd strings", versions(rng, odd, "")
    # Long lines of few distinct words meet the limits of TER's search.
    words = [[f"w{number}" for number in range(size)] for size in (3, 20, 500)]
    long = [rng.choices(rng.choice(words), k=rng.randint(40, 130)) for _ in range(1 + lines // 50)]
    yield "long lines", versions(rng, long, " ")
    uneven = [rng.sample([1, 2, 3, 60, 170], 2) for _ in range(1 + lines // 20)]
    sides = zip(*uneven, strict=True)
    yield "uneven lines", [[" ".join(rng.choices(words[1], k=k)) for k in it] for it in sides]
    for path in texts:
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        real = data.decode().splitlines()
        chosen = rng.sample(real, min(lines, len(real)))
        if sum(" " in line for line in chosen) > len(chosen) / 2:
            yield str(path), versions(rng, [line.split(" ") for line in chosen], " ")
        else:
            yield str(path), versions(rng, [list(line) for line in chosen], "")


def differences(program: Path, files: TestSet, lowercase: bool, folder: Path) -> Iterator[str]:
    paths = [folder / str(number) for number in range(len(files))]
    for path, lines in zip(paths, files, strict=True):
        path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    command = [str(program), "bleu", str(paths[0]), "--json", "--samples=1"]
    command += [f"--reference={path}" for path in paths[1:]] + ["--lowercase"] * lowercase

    def measure(metric: BLEU | CHRF | TER) -> tuple[float, str]:
        return metric.corpus_score(files[0], files[1:]).score, str(metric.get_signature())

    expected = {"chrf": measure(CHRF(lowercase=lowercase)), "ter": measure(TER())}
    for tokeniser in TOKENISERS:
        expected["bleu"] = measure(BLEU(tokenize=tokeniser, lowercase=lowercase, force=True))
        found = json.loads(subprocess.check_output([*command, f"--tokenise={tokeniser}"]))
        for key, (score, signature) in expected.items():
            if abs(found[key] - score) > TOLERANCE:
                yield f"{key} with {tokeniser} is {found[key]}, not {score}"
            ours = found["signature" if key == "bleu" else f"{key}_signature"]
            if ours.partition("|version:")[0] != signature.partition("|version:")[0]:
                yield f"the signature is {ours}, not {signature}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the treegraft to check")
    parser.add_argument("texts", type=Path, nargs="*", help="files of raw text, plain or .gz")
    parser.add_argument("--lines", type=int, default=60, help="the size of a test set")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, program, checked = random.Random(options.seed), options.program.resolve(), 0
    with tempfile.TemporaryDirectory() as folder:
        for lowercase in (False, True):
            for name, files in test_sets(rng, options.texts, options.lines):
                for difference in differences(program, files, lowercase, Path(folder)):
                    sys.exit(f"{name}{', lower-cased' * lowercase}: {difference}")
                checked += len(files[0])
    print(f"the scores of {checked} lines are sacreBLEU's")


if __name__ == "__main__":
    main()
