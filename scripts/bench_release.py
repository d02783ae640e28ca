#!/usr/bin/env python3
"""Times this build beside a released one, and checks that both give the same results.

RELEASED_BIN names the folder of the released treegraft.
"""

import argparse
import gzip
import hashlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import ROOT, Corpus, Run, Word, output_of, run, spread, treegraft
from systems import bleu_of, write_pipeline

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


def report(name: str, seconds: list[list[float]], scores: list[str]) -> None:
    """Each list has the released build's, and then this one's."""
    ratio = spread([old / new for old, new in zip(*seconds, strict=True)])
    cells = [*(spread(each, 1) for each in seconds), ratio, *scores]
    print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def pipelines(programs: list[Path], grammar: str, work: Path, options: argparse.Namespace) -> None:
    """One file from corpus to test score. Each turn has the next seed."""
    seconds: list[list[float]] = [[], []]
    scores: list[list[float]] = [[], []]
    system = (work / "pipeline.toml", options.corpus, options.languages[0], grammar)
    for turn in range(options.runs):
        pipeline = write_pipeline(*system, tune=f"seed = {turn + 1}")
        for which in (turn % 2, 1 - turn % 2):
            cost = run([programs[which], "run", pipeline, "--work", work / "run"])
            seconds[which].append(cost.seconds)
            translations = (work / "run/test.out").read_bytes()
            scores[which].append(bleu_of(programs[1], translations, options.corpus / "test.en.gz"))
            shutil.rmtree(work / "run")
    report(grammar, seconds, [f"{statistics.mean(each):.2f}" for each in scores])


def decoding(programs: list[Path], grammar: str, work: Path, options: argparse.Namespace) -> None:
    """Whole runs on the test set, with one system that the released build has tuned briefly."""
    language, tuned = options.languages[0], work / grammar
    pipeline = write_pipeline(work / "p.toml", options.corpus, language, grammar, "iterations = 2")
    run([programs[0], "run", pipeline, "--work", tuned])
    text = gzip.decompress((options.corpus / f"test.{language}.gz").read_bytes())
    seconds: list[list[float]] = [[], []]
    scores = ["", ""]
    for turn in range(options.runs):
        for which in (turn % 2, 1 - turn % 2):
            command: list[Word] = [f"{programs[which]}-decode", "--config", tuned / "decoder.toml"]
            start = time.perf_counter()
            lines = output_of([*command, "--n-best", 1], text).splitlines()
            seconds[which].append(time.perf_counter() - start)
            scores[which] = f"{statistics.mean(float(it.split()[-1]) for it in lines):.4f}"
    report(grammar, seconds, scores)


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
    parser.add_argument("benchmark", choices=["speed", "pipelines", "decoding", "sameness"])
    parser.add_argument("corpus", type=Path, help="a folder of train.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--runs", type=int, default=9)
    parser.add_argument("--grammars", nargs="+", default=["hiero"], help="of pipelines or decoding")
    options = parser.parse_args()
    if not (released := Path(os.getenv("RELEASED_BIN", "/"), "treegraft")).is_file():
        sys.exit("set RELEASED_BIN to the folder that holds the released treegraft")
    programs, folder, languages = [released, treegraft()], options.corpus, options.languages
    with tempfile.TemporaryDirectory() as work:
        if options.benchmark == "speed":
            speed(programs, Corpus.real(folder, *languages), Path(work), options.runs)
        elif options.benchmark == "sameness":
            dependencies = folder / f"train.{languages[0]}.conllu.gz"
            sameness(programs, Corpus.real(folder, *languages), dependencies, Path(work))
        else:
            measure = pipelines if options.benchmark == "pipelines" else decoding
            print("| grammar | released, s | this build, s | ratio | its score | this build's |")
            for grammar in options.grammars:
                if grammar != "hiero" and not (folder / "train.en.ptb.gz").exists():
                    print(f"`{grammar}` is left out, since {folder} has no train.en.ptb.gz")
                else:
                    measure(programs, grammar, Path(work), options)


if __name__ == "__main__":
    main()
