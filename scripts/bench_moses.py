#!/usr/bin/env python3
"""Runs Moses and treegraft in turn on one corpus, and prints the ratios.

A machine's speed drifts, so each of Moses' runs is compared with ours just before and after it.
MOSES_BIN names the folder of Moses' extract-rules, extract-lex, score and consolidate.
"""

import argparse
import gzip
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from measure import MOSES_ESCAPES, MOSES_LIMITS, Corpus, Run, Word, run, spread, treegraft


def run_moses(script: Path, corpus: Corpus, work: Path, ours: int) -> float:
    """Moses' time, if it makes as many rules as `ours`. Unpacking and escaping are not timed."""
    files = [work / name for name in ("source", "target", "align")]
    for file, packed in zip(files, (corpus.source, corpus.target, corpus.align), strict=True):
        file.write_text(
            gzip.decompress(packed.read_bytes()).decode().translate(MOSES_ESCAPES), "utf-8"
        )
    seconds = run([script, "hiero", *files, work / "moses", "--MaxSpan", "10"]).seconds
    with (work / "moses/table").open("rb") as table:
        rules = sum(1 for _ in table)
    shutil.rmtree(work / "moses")
    if rules != ours:
        sys.exit(f"Moses made {rules} rules and treegraft {ours}, so the times say nothing")
    return seconds


def run_ours(program: Path, corpus: Corpus, work: Path) -> dict[str, Run]:
    """Each job once, from nothing."""
    table, text = work / "table", work / "rules"

    def extract(grammar: str, *flags: Word) -> Run:
        shutil.rmtree(table, ignore_errors=True)
        files = corpus.flags(trees=grammar == "fuzzy")
        command: list[Word] = [program, "extract", "--grammar", grammar, *files, *MOSES_LIMITS]
        return run([*command, "--out", table, *flags])

    def export(*flags: Word) -> Run:
        cost = run([program, "export", table, "--format", "moses", "-o", text, *flags])
        text.unlink()
        return cost

    return {
        "hiero": extract("hiero", "--threads", 2),
        "export": export("--threads", 2),
        "fuzzy": extract("fuzzy", "--threads", 2),
        "hiero, one thread": extract("hiero", "--threads", 1),
        "hiero, 128 MiB": extract("hiero", "--threads", 2, "--memory", "128MiB"),
        "export, 128 MiB": export("--threads", 2, "--memory", "128MiB"),
    }


def report(moses: list[float], runs: dict[str, list[Run]], between: int) -> None:
    seconds = {job: [one.seconds for one in each] for job, each in runs.items()}
    for job, each in runs.items():
        print(f"{job:24} {spread(seconds[job])} s, peak {max(r.peak_mib for r in each):.0f} MiB")
    rules = runs["hiero"][0].number("rules +#")
    print(f"{'bytes a rule':24} {runs['hiero'][0].number('table +#') / rules:.1f}")
    for name, job in (("fuzzy / hiero", "fuzzy"), ("one thread / two", "hiero, one thread")):
        ratios = [a / b for a, b in zip(seconds[job], seconds["hiero"], strict=True)]
        print(f"{name:24} {spread(ratios)}")
    if moses:
        to_text = [a + b for a, b in zip(seconds["hiero"], seconds["export"], strict=True)]
        print(f"{'Moses':24} {spread(moses, 1)} s")
        for name, ours in (("table", seconds["hiero"]), ("text", to_text)):
            beside = [ours[index * between :][: 2 * between] for index in range(len(moses))]
            ratios = [theirs / it for theirs, own in zip(moses, beside, strict=True) for it in own]
            print(f"Moses / corpus to {name:6} {spread(ratios, 0)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--moses-train", type=Path, help="the baseline; without it, only we run")
    parser.add_argument("--runs", type=int, default=7, help="of our jobs, beside each of Moses'")
    parser.add_argument("--moses-runs", type=int, default=1)
    options = parser.parse_args()
    if options.moses_train and not Path(os.getenv("MOSES_BIN", "/"), "extract-rules").is_file():
        sys.exit("set MOSES_BIN to the folder of Moses' programs, which must hold extract-rules")
    program, corpus = treegraft(), Corpus.real(options.corpus, *options.languages)
    runs: dict[str, list[Run]] = defaultdict(list)
    moses = []
    with tempfile.TemporaryDirectory() as work:
        for turn in range(1 + options.moses_runs if options.moses_train else 1):
            if turn > 0:
                script, rules = options.moses_train.resolve(), runs["hiero"][0].number("rules +#")
                moses.append(run_moses(script, corpus, Path(work), rules))
            for _ in range(options.runs):
                for job, cost in run_ours(program, corpus, Path(work)).items():
                    runs[job].append(cost)
    report(moses, runs, options.runs)


if __name__ == "__main__":
    main()
