#!/usr/bin/env python3
"""Measures updates, growth and balance, on generated corpora."""

import argparse
import gzip
import json
import random
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

from measure import MOSES_LIMITS, Corpus, Run, Word, run, spread, treegraft


def read_lines(path: Path) -> list[bytes]:
    """The zstd program reads gzip too."""
    return subprocess.run(
        ["zstd", "-dc", path], check=True, capture_output=True
    ).stdout.splitlines()


def edit(columns: list[list[bytes]]) -> list[list[bytes]]:
    """Changes a word in 1% of the pairs. Each is then both retracted and added."""
    source = columns[0].copy()
    for line in random.Random(1).sample(range(len(source)), len(source) // 100):
        source[line] = b"edited-" + source[line]
    return [source, *columns[1:]]


def time_updates(program: Path, corpus: Corpus, work: Path, runs: int) -> None:
    old = [read_lines(path) for path in (corpus.source, corpus.target, corpus.align)]
    commands = []
    for name, columns in (("old", old), ("new", edit(old))):
        command: list[Word] = [program, "extract", "--grammar", "hiero", *MOSES_LIMITS]
        for flag, lines in zip(("--source", "--target", "--align"), columns, strict=True):
            path = work / f"{name}{flag}.gz"
            path.write_bytes(gzip.compress(b"\n".join(lines) + b"\n", 6))
            command += [flag, path]
        commands.append([*command, "--out", work / "table"])
    times = []
    for _ in range(runs):
        times.append([run(commands[version]).seconds for version in (0, 1, 1)])
        shutil.rmtree(work / "table")
    full, update, unchanged = zip(*times, strict=True)
    print(f"{len(old[0]):,} pairs: full {spread(full)} s, unchanged {spread(unchanged, 3)} s")
    percent = spread([100 * part / whole for whole, part, _ in times], 1)
    print(f"  with 1% edited {spread(update, 3)} s, or {percent} percent")


def updates(program: Path, corpus: Corpus, work: Path, runs: int) -> None:
    words = sum(len(line.split()) for line in read_lines(corpus.source))
    time_updates(program, corpus, work, runs)
    time_updates(program, corpus.grow(program, 10 * words, work / "grown"), work, runs)


def describe(name: str, cost: Run) -> None:
    occurrences, words = cost.number("# occurrences"), cost.number("# words")
    print(
        f"{name}: {cost.seconds:.2f} s, {cost.number('rules +#'):,} rules, "
        f"{occurrences:,} occurrences ({occurrences / cost.seconds:,.0f} a second), "
        f"{words:,} words on both sides, {cost.number('# bytes exchanged') / words:.0f} bytes "
        f"exchanged a word, table {cost.number('table +#') / 1e9:.2f} GB, "
        f"peak {cost.peak_mib:.0f} MiB and {cost.peak_disk / 1e9:.2f} GB of disk",
        flush=True,
    )


def growth(program: Path, corpus: Corpus, work: Path, runs: int) -> None:
    """The small corpus is run `runs` times, half of them before the one run of the large."""
    small, large = (corpus.grow(program, n * 10**6, work / f"{n}M") for n in (3, 30))

    def extract(grown: Corpus, memory: str) -> Run:
        command: list[Word] = [program, "extract", "--grammar", "hiero", "--memory", memory]
        cost = run([*command, *grown.flags(trees=False), "--out", work / "table"], disk=work)
        shutil.rmtree(work / "table")
        return cost

    # Both corpora outgrow the first budget, and only the large one the second.
    for memory in ("512MiB", "2GiB"):
        costs = [extract(large if i == runs // 2 else small, memory) for i in range(runs + 1)]
        once = costs.pop(runs // 2)
        describe(f"3M words in {memory}", costs[0])
        describe(f"30M words in {memory}", once)
        print(f"3M words took {spread([cost.seconds for cost in costs])} s;", end=" ")
        print(f"time grew {spread([once.seconds / cost.seconds for cost in costs], 1)} times")


def thirty(program: Path, corpus: Corpus, work: Path, runs: int) -> None:
    """Words a second at Moses' settings in 2 GiB, on a corpus and on one 30 times its size."""
    words = sum(len(line.split()) for line in read_lines(corpus.source))
    large = corpus.grow(program, 30 * words, work / "grown")

    def rate(files: Corpus) -> float:
        command: list[Word] = [program, "extract", "--grammar", "hiero", "--memory", "2GiB"]
        cost = run([*command, *MOSES_LIMITS, *files.flags(trees=False), "--out", work / "table"])
        shutil.rmtree(work / "table")
        describe(files.source.name, cost)
        return cost.number("# words") / cost.seconds

    rates = [(statistics.median(rate(corpus) for _ in range(3)), rate(large)) for _ in range(runs)]
    real, grown = zip(*rates, strict=True)
    print(f"words a second: {spread(real, 0)} real, {spread(grown, 0)} generated")
    print(f"generated / real {spread([b / a for a, b in rates])}")


def balance(program: Path, corpus: Corpus, work: Path, _runs: int) -> None:
    """The CPU time of each of 16 workers on 30M words, once from plain files and once from gzip."""
    grown = corpus.grow(program, 30 * 10**6, work / "grown")
    for form, suffix in (("plain", ""), ("gzip", ".gz")):
        command: list[Word] = [program, "extract", "--grammar", "hiero", "--threads", 16]
        for name in ("source", "target", "align"):
            path = work / f"{name}{suffix}"
            run(
                ["zstd", "-dq", vars(grown)[name], "-o", path]
                if form == "plain"
                else ["gzip", work / name]
            )
            command += [f"--{name}", path]
        cost = run([*command, "--out", work / "table", "--profile", work / "profile.json"])
        shutil.rmtree(work / "table")
        workers = json.loads((work / "profile.json").read_text("utf-8"))["workers"]
        seconds = [worker["cpu_seconds"] for worker in workers]
        mean = statistics.mean(seconds)
        describe(form, cost)
        most = max(seconds) / mean
        print(f"  a worker's mean is {mean:.1f} CPU-seconds, and the most is {most:.3f} times that")


def main() -> None:
    benchmarks = {it.__name__: it for it in (updates, growth, thirty, balance)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("corpus", type=Path, help="a folder of train.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    program, corpus = treegraft(), Corpus.real(options.corpus, *options.languages)
    with tempfile.TemporaryDirectory() as work:
        benchmarks[options.benchmark](program, corpus, Path(work), options.runs)


if __name__ == "__main__":
    main()
