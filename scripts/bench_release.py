#!/usr/bin/env python3
"""Times this build beside a released one, and checks that both give the same results.

RELEASED_BIN names the folder of the released treegraft.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import ROOT, Corpus, Run, Word, run, spread, treegraft

GRAMMARS = ["hiero", "fuzzy", "fuzzy --nesting", "exact", "ghkm", "dep2str", "wf-dep2str"]


def digest(command: list[Word]) -> str:
    """A hash of what a command prints."""
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE) as process:
        assert process.stdout
        found = hashlib.blake2b()
        while chunk := process.stdout.read(1 << 20):
            found.update(chunk)
    return found.hexdigest() if process.returncode == 0 else sys.exit(f"{command} failed")


def compare(name: str, programs: list[Path], arguments: list[Word], out: Path, runs: int) -> None:
    """The two take turns, and each goes first in every other turn."""
    costs: list[list[Run]] = [[], []]
    for turn in range(runs):
        for which in (turn % 2, 1 - turn % 2):
            out.mkdir()
            costs[which].append(run([programs[which], *arguments]))
            shutil.rmtree(out)
    cells = [spread([cost.seconds for cost in each]) for each in costs]
    ratio = spread([new.seconds / old.seconds for old, new in zip(*costs, strict=True)])
    peaks = [f"{max(cost.peak_mib for cost in each):.0f}" for each in costs]
    print(f"| {name} | {' | '.join(cells)} | {ratio} | {' and '.join(peaks)} |", flush=True)


def speed(programs: list[Path], corpus: Corpus, work: Path, runs: int) -> None:
    out = work / "out"
    print("| job | released, s | this build, s | ratio | peak MiB |")
    for flags in ("hiero", "fuzzy", "fuzzy --nesting", "hiero --memory 128MiB"):
        files = corpus.flags(trees=flags.startswith("fuzzy"))
        extract: list[Word] = ["extract", "--grammar", *flags.split(), *files, "--out", out]
        compare(f"`{flags}`", programs, extract, out, runs)
    grown = corpus.grow(programs[0], 10**7, work / "grown")
    run(["zstd", "-dq", grown.source, "-o", work / "10M words"])
    for text in (corpus.target, work / "10M words"):
        train: list[Word] = ["lm", "train", text, "-o", out / "arpa"]
        compare(f"`lm train` on {text.name}", programs, train, out, runs)


def sameness(programs: list[Path], corpus: Corpus, dependencies: Path, work: Path) -> None:
    """Each grammar's sorted export, on 1 to 6 workers and on the shipped cluster."""
    table, cluster = work / "table", ["--cluster", str(ROOT / "cluster.toml")]
    for grammar in GRAMMARS:
        files = corpus.flags(trees="dep2str" not in grammar)
        files += ["--source-trees", dependencies] if "dep2str" in grammar else []
        extract: list[Word] = ["extract", "--grammar", *grammar.split(), *files, "--out", table]
        places = [["--threads", str(threads)] for threads in range(1, 7)] + [cluster]
        digests = set()
        for program, place in [(programs[0], []), *((programs[1], place) for place in places)]:
            run([program, *extract, "--rebuild", *place])
            export: list[Word] = [program, "-q", "export", table, "--format", "jsonl", "--sorted"]
            digests.add(digest([*export, *(cluster if place == cluster else [])]))
        if len(digests) > 1:
            sys.exit(f"{grammar}: the exports differ")
        print(f"{grammar}: the same bytes on 1 to 6 workers and on the cluster", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=["speed", "sameness"])
    parser.add_argument("corpus", type=Path, help="a folder of train.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--runs", type=int, default=9)
    options = parser.parse_args()
    if not (released := Path(os.getenv("RELEASED_BIN", "/"), "treegraft")).is_file():
        sys.exit("set RELEASED_BIN to the folder that holds the released treegraft")
    programs, corpus = [released, treegraft()], Corpus.real(options.corpus, *options.languages)
    with tempfile.TemporaryDirectory() as work:
        if options.benchmark == "speed":
            speed(programs, corpus, Path(work), options.runs)
        else:
            dependencies = options.corpus / f"train.{options.languages[0]}.conllu.gz"
            sameness(programs, corpus, dependencies, Path(work))


if __name__ == "__main__":
    main()
