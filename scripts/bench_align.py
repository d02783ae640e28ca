#!/usr/bin/env python3
"""Measures the aligner's error rate and speed beside eflomal, and what its links do to BLEU."""

import argparse
import gzip
import json
import os
import re
import statistics
import sys
import tempfile
from pathlib import Path

from measure import ROOT, Word, cpu_of, run, treegraft

# Each corpus, the pairs with manual links that are appended to it, and its source language.
GOLD = (("europarl-100k", "hansards-gold/test", "fr"), ("3am", "zh-en/train", "zh"))
# The aligner's settings were chosen on so many of the first pairs with manual links.
DEVELOPMENT = 100
TRANSLATED = (("3am", "zh"), ("tanaka", "ja"), ("multi30k", "fr"))


def unzip(path: Path) -> str:
    return gzip.decompress(path.read_bytes()).decode()


def error_rate(gold: list[str], found: list[str]) -> float:
    """The alignment error rate of Och and Ney (2003), in percent. `i?j` is a possible link."""
    hits = size = 0
    for manual, line in zip(gold, found, strict=True):
        links, sure = set(line.split()), {link for link in manual.split() if "-" in link}
        hits += len(links & sure) + len(links & set(manual.replace("?", "-").split()))
        size += len(links) + len(sure)
    return 100 - 100 * hits / size


def show_rates(name: str, gold: list[str], links: Path) -> None:
    found = links.read_text("ascii").splitlines()[-len(gold) :]
    parts = (slice(None), slice(DEVELOPMENT), slice(DEVELOPMENT, None))
    whole, first, rest = (error_rate(gold[part], found[part]) for part in parts)
    print(f"  {name}: {whole:.2f}; the first {DEVELOPMENT} {first:.2f}, the rest {rest:.2f}")


def errors(program: Path, corpora: Path, work: Path, _: argparse.Namespace) -> None:
    """Error rates and CPU time, ours before and after eflomal's."""
    peer = Path(os.environ.get("EFLOMAL_BIN", "")) / "eflomal-align"
    if not peer.is_file():
        sys.exit("set EFLOMAL_BIN to the folder that has eflomal-align")
    source, target, links, forward, reverse = (work / name for name in "stafr")
    for corpus, manual, language in GOLD:
        for path, ending in ((source, language), (target, "en")):
            parts = (corpora / f"{name}.{ending}.gz" for name in (f"{corpus}/train", manual))
            path.write_text("".join(map(unzip, parts)), "utf-8")
        gold = unzip(corpora / f"{manual}.align.gz").splitlines()
        align: list[Word] = [program, "align", "-o", links]
        ours: list[Word] = [*align, "--source", source, "--target", target]
        theirs: list[Word] = [peer, "--overwrite", "-s", source, "-t", target]
        before, seconds = cpu_of(ours), cpu_of([*theirs, "-f", forward, "-r", reverse])
        after = cpu_of(ours)
        print(
            f"{corpus}: {before:.1f} and {after:.1f} CPU-seconds, against eflomal's {seconds:.1f}"
        )
        show_rates("ours", gold, links)
        for how in ("grow-diag-final-and", "intersect"):
            peak = run([*ours, "--symmetrise", how]).peak_mib
            show_rates(f"ours in {peak:.0f} MiB, {how}", gold, links)
            run([*align, "--forward", forward, "--reverse", reverse, "--symmetrise", how])
            show_rates(f"eflomal, {how}", gold, links)


def scores_with(program: Path, pipeline: str, work: Path) -> tuple[float, float]:
    """A pipeline's BLEU on its tuning set, and on its test set."""
    (work / "system.toml").write_text(pipeline, "utf-8")
    log = run([program, "run", work / "system.toml", "--force", "all"]).log
    tuned = max(map(float, re.findall(r"iteration.*BLEU ([\d.]+)", log)))
    return tuned, json.loads((work / "system.work/test.json").read_bytes())["bleu"]


def bleu(program: Path, corpora: Path, work: Path, options: argparse.Namespace) -> None:
    """The shipped Hiero pipeline with each corpus' own links, and with ours."""
    shipped = (ROOT / "pipelines/braune2015-hiero.toml").read_text("utf-8")
    for flags in options.links:
        scores = []
        for corpus, language in TRANSLATED:
            folder = (corpora / corpus).resolve()
            pipeline = shipped.replace(".fr.", f".{language}.")
            if flags != "given":
                source, target = (folder / f"train.{it}.gz" for it in (language, "en"))
                files: list[Word] = ["--source", source, "--target", target, "-o", work / "links"]
                run([program, "align", *files, *flags.split()])
                pipeline = pipeline.replace("data/train.align.gz", "links")
            for seed in range(1, options.seeds + 1):
                seeded = pipeline.replace("[tune]", f"[tune]\nseed = {seed}")
                scores.append(scores_with(program, seeded.replace("data/", f"{folder}/"), work))
                print(f"  {corpus}: dev {scores[-1][0]:.2f}, test {scores[-1][1]:.2f}", flush=True)
        dev, test = map(statistics.mean, zip(*scores, strict=True))
        print(f"{flags or 'ours'}: the means are dev {dev:.2f}, test {test:.2f}", flush=True)


def main() -> None:
    benchmarks = {it.__name__: it for it in (errors, bleu)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("corpora", type=Path, help="the folder that has a folder for each corpus")
    parser.add_argument(
        "--links", nargs="+", default=["given", ""], help='for bleu: "given", or flags of align'
    )
    parser.add_argument("--seeds", type=int, default=1, help="for bleu")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        benchmarks[options.benchmark](treegraft(), options.corpora, Path(work), options)


if __name__ == "__main__":
    main()
