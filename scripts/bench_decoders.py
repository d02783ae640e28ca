#!/usr/bin/env python3
"""Exports one system to other decoders, and translates a test set with each of them and with ours.

MOSES_BIN, CDEC_BIN and TRAVATAR_BIN name the folders of their programs. A time leaves out that of a
run on one word, which is the loading. Ours reads its rules as it goes, so for us that is still in.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from measure import Word, spread, treegraft

# Each peer's format, the variable that names its folder, and its configuration and thread flags.
PEERS = {
    "moses": ("moses", "MOSES_BIN", "-f", "-threads"),
    "moses2": ("moses", "MOSES_BIN", "-f", "-threads"),
    "cdec": ("cdec", "CDEC_BIN", "-c", None),
    "travatar": ("travatar", "TRAVATAR_BIN", "-config_file", "-threads"),
}


def output_of(command: Sequence[Word], text: bytes = b"") -> bytes:
    done = subprocess.run([str(it) for it in command], input=text, capture_output=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{command[0]} failed:\n{done.stderr.decode(errors='replace')[-2000:]}")
    return done.stdout


def translate(command: Sequence[Word], parts: list[bytes], work: Path) -> tuple[float, bytes]:
    """Runs one process for each part, side by side."""
    files = [
        [work / f"{name}{index}" for name in ("in", "out", "log")] for index in range(len(parts))
    ]
    processes, start = [], time.perf_counter()
    for text, (source, output, log) in zip(parts, files, strict=True):
        source.write_bytes(text)
        with source.open() as stdin, output.open("w") as stdout, log.open("w") as stderr:
            words = [str(word) for word in command]
            processes.append(subprocess.Popen(words, stdin=stdin, stdout=stdout, stderr=stderr))
    for status, (_, _, log) in zip([it.wait() for it in processes], files, strict=True):
        if status != 0:
            sys.exit(f"{command[0]} failed:\n{log.read_text(errors='replace')[-2000:]}")
    return time.perf_counter() - start, b"".join(output.read_bytes() for _, output, _ in files)


def measure(command: Sequence[Word], text: bytes, copies: int, work: Path) -> tuple[float, bytes]:
    lines = text.splitlines(keepends=True)
    size = -(-len(lines) // copies)
    parts = [b"".join(lines[start : start + size]) for start in range(0, len(lines), size)]
    loading, _ = translate(command, [b"a\n"] * copies, work)
    seconds, output = translate(command, parts, work)
    if len(output.splitlines()) != len(lines):
        sys.exit(f"{command[0]} gave {len(output.splitlines())} lines for {len(lines)}")
    return seconds - loading, output


def run_peer(name: str, options: argparse.Namespace, work: Path) -> tuple[float, bytes]:
    program, (form, variable, config, threads) = treegraft(), PEERS[name]
    export: list[Word] = [program, "export", options.table, "--format", form, "-o", work / "rules"]
    export += ["--filter", options.source, "--labels", options.labels, "--config", work / "config"]
    export += ["--weights", options.config, "--lm", options.lm]
    output_of(export + (["--top", options.top] if options.top else []))
    escape: list[Word] = [program, "escape", "--format", form]
    command: list[Word] = [Path(os.environ[variable], name), config, work / "config"]
    command += [threads, options.threads] if threads else []
    text = output_of(escape, options.source.read_bytes())
    seconds, output = measure(command, text, 1 if threads else options.threads, work)
    return seconds, output_of([*escape, "--undo"], output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, help="a decoder.toml")
    parser.add_argument("table", type=Path, help="its table")
    parser.add_argument("lm", type=Path, help="its language model, as ARPA")
    parser.add_argument("source", type=Path, help="plain text")
    parser.add_argument("reference", type=Path)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--labels", default="target")
    parser.add_argument("--top", type=int, help="rules for each source side")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--runs", type=int, default=1)
    options = parser.parse_args()
    for name in options.peers:
        if not Path(os.getenv(PEERS[name][1], "/"), name).is_file():
            sys.exit(f"set {PEERS[name][1]} to the folder that holds the program {name}")
    ours: list[Word] = [f"{treegraft()}-decode", "--config", options.config]
    ours += ["--threads", options.threads]
    results: dict[str, list[tuple[float, bytes]]] = {it: [] for it in ["treegraft", *options.peers]}
    with tempfile.TemporaryDirectory() as work:
        for _ in range(options.runs):
            results["treegraft"].append(measure(ours, options.source.read_bytes(), 1, Path(work)))
            for name in options.peers:
                results[name].append(run_peer(name, options, Path(work)))
    for name, runs in results.items():
        score = output_of([treegraft(), "bleu", "-", "-r", options.reference, "--json"], runs[0][1])
        ratios = [it[0] / own[0] for it, own in zip(runs, results["treegraft"], strict=True)]
        print(
            f"{name:10} BLEU {json.loads(score)['bleu']:.2f}, "
            f"{spread([it[0] for it in runs], 1)} s, "
            f"{spread(ratios, 1)} times as long as ours"
        )


if __name__ == "__main__":
    main()
