#!/usr/bin/env python3
"""Measures whole pipelines and clusters, with hosts that are processes on this machine."""

import argparse
import re
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

from measure import ROOT, Corpus, Word, cpu_of, spread, treegraft, work_folder
from stages import Stage, cpu_by_process, run_pipeline, write_local_cluster

LINK_BYTES_A_SECOND = 10e9 / 8
PROJECTED_THREADS = 2
MIRA_BATCH = 16


def shares(program: Path, folder: Path, work: Path, _: argparse.Namespace) -> None:
    """Three shipped systems on four hosts: each process's share of the CPU time."""
    (work / "data").symlink_to(folder.resolve())
    cluster = write_local_cluster(work / "cluster.toml", 4)
    for name in ("braune2015-hiero", "braune2015-ghkm-selection", "wf-dep2str"):
        command: list[Word] = [program, "run", shutil.copy(ROOT / f"pipelines/{name}.toml", work)]
        alone, spread_out = work / f"{name}-alone", work / f"{name}-spread"
        one = run_pipeline([*command, "--work", alone], work)
        flags: list[Word] = ["--work", spread_out, "--cluster", cluster, "--memory", "4GiB"]
        cpu = cpu_by_process(run_pipeline([*command, *flags], work))
        for file in ("decoder.toml", "test.out"):
            if (alone / file).read_bytes() != (spread_out / file).read_bytes():
                sys.exit(f"{name}: {file} differs from one machine's")
        percent = ", ".join(f"{100 * seconds / sum(cpu):.1f}" for seconds in cpu)
        print(
            f"{name}: the same results; {sum(cpu):.0f} CPU-seconds, against one machine's "
            f"{sum(cpu_by_process(one)):.0f}; the launcher and the hosts take {percent} percent",
            flush=True,
        )


def processes(program: Path, folder: Path, work: Path, options: argparse.Namespace) -> None:
    """The CPU time of 16 processes against one, on 30M words, with 16 GiB in all."""
    grown = Corpus.real(folder, "fr", "en").grow(program, 30 * 10**6, work / "grown")
    command: list[Word] = [program, "extract", "--grammar", "hiero", *grown.flags(trees=False)]
    command += ["--out", work / "table", "--threads", 1]
    cluster = write_local_cluster(work / "cluster.toml", 16)
    settings: list[list[Word]] = [["--memory", "16GiB"], ["--memory", "1GiB", "--cluster", cluster]]
    ratios = []
    for _ in range(options.runs):
        seconds = []
        for flags in settings:
            seconds.append(cpu_of([*command, *flags]))
            shutil.rmtree(work / "table")
        print(f"one process {seconds[0]:.0f} CPU-seconds, 16 {seconds[1]:.0f}", flush=True)
        ratios.append(seconds[1] / seconds[0])
    print(f"16 take {spread(ratios)} times as much")


def write_paper_system(program: Path, folder: Path, work: Path, scale: float) -> Path:
    """The shipped Chinese pipeline, less its export, on generated text."""
    real, text = Corpus.real(folder, "fr", "en"), ""
    for seed, (name, words) in enumerate((("core", 32e6), ("rest", 208e6)), 1):
        grown = real.grow(program, int(words * scale), work / name, seed)
        text += f'[[corpus]]\nname = "{name}"\n'
        text += "".join(f"{key} = '{path}'\n" for key, path in vars(grown).items())
    for seed, name in enumerate(("dev", "test"), 3):
        grown = real.grow(program, 30_000, work / name, seed)
        for path, language in ((grown.source, "zh"), (grown.target, "en")):
            subprocess.run(["zstd", "-dq", path, "-o", work / f"{name}.{language}"], check=True)
    shipped = (ROOT / "pipelines/chiang2010-chinese.toml").read_text("utf-8")
    text += shipped[shipped.index("[grammar]") : shipped.index("[[export]]")]
    text += re.sub(r"data/(.*?)\.gz", r"\1", shipped[shipped.index("\n[[lm]]") :])
    # More iterations would only repeat the same cost.
    (work / "paper.toml").write_text(text.replace("[tune]", "[tune]\niterations = 1"), "utf-8")
    return work / "paper.toml"


def serial_seconds(stage: Stage) -> float:
    """The launcher's CPU time, and what the busiest host has beyond the others' mean."""
    *others, busiest = sorted(stage.cpu[1:])
    return stage.cpu[0] + busiest - statistics.mean(others)


def project(stage: Stage, hosts: int) -> float:
    """What is not serial is shared evenly, and is as slow as its processors or its links."""
    serial, measured, workers = serial_seconds(stage), len(stage.cpu) - 1, hosts * PROJECTED_THREADS
    if stage.name == "tune":
        workers = min(workers, MIRA_BATCH)
    # Of all that is exchanged among n hosts, (n - 1) / n crosses the network.
    each_sends = stage.bytes_sent * measured / (measured - 1) * (hosts - 1) / hosts**2
    return serial + max((sum(stage.cpu) - serial) / workers, each_sends / LINK_BYTES_A_SECOND)


def paper(program: Path, folder: Path, work: Path, options: argparse.Namespace) -> None:
    """The whole system of Chiang (2010) in 8 GiB, which any hosts share."""
    print(f"{shutil.disk_usage(work).free / 1e9:.0f} GB of disk are free", flush=True)
    command: list[Word] = [program, "run", write_paper_system(program, folder, work, options.scale)]
    command += ["--memory", f"{8192 // options.hosts}MiB"]
    if options.hosts > 1:
        command += ["--cluster", write_local_cluster(work / "cluster.toml", options.hosts)]
    for stage in run_pipeline(command, work):
        cpu = " ".join(f"{seconds:.1f}" for seconds in stage.cpu)
        print(
            f"{stage.name}: {stage.seconds:.0f} s, CPU-seconds {cpu}, "
            f"peak {stage.peak_mib:.0f} MiB ({stage.peak_mapped_mib:.0f} with mapped files) "
            f"and {stage.peak_disk / 1e9:.1f} GB of disk"
        )
        if len(stage.cpu) > 2:
            # The tuning and test sets have their full size at any scale.
            growth = 1 if stage.name in ("tune", "test") else 1 / options.scale
            times = ", ".join(f"{n} hosts {growth * project(stage, n):.1f} s" for n in (16, 64))
            serial, sent = serial_seconds(stage), stage.bytes_sent / 1e9
            print(f"  {serial:.1f} s are serial, {sent:.3f} GB sent")
            print(f"  a projection to the full size: {times}")


def main() -> None:
    benchmarks = {it.__name__: it for it in (shares, processes, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("corpus", type=Path, help="Multi30k's folder for shares, else Europarl's")
    parser.add_argument("--runs", type=int, default=1, help="for processes")
    parser.add_argument("--hosts", type=int, default=1, help="for paper")
    parser.add_argument("--scale", type=float, default=1, help="for paper: the part of its size")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is not removed")
    options = parser.parse_args()
    with work_folder(options.keep) as work:
        benchmarks[options.benchmark](treegraft(), options.corpus, work, options)


if __name__ == "__main__":
    main()
