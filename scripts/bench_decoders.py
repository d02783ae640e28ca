#!/usr/bin/env python3
"""Exports one system to other decoders, and translates a test set with each of them and with ours.

MOSES_BIN, CDEC_BIN and TRAVATAR_BIN name the folders of their programs. A peer's loading is a run
on one word. Ours loads rules as it goes, so its decoding is a second pass over the text.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from measure import Word, output_of, spread, treegraft
from systems import bleu_of

# Each peer's format, the variable that names its folder, and its arguments.
MOSES = ("moses", "MOSES_BIN", "-f {config} -threads {threads} -output-hypo-score")
TRAVATAR = "-config_file {config} -threads {threads} -nbest_out {config}.nbest"
PEERS = {
    "moses": MOSES,
    "moses2": MOSES,
    "cdec": ("cdec", "CDEC_BIN", "-c {config} -k 1"),
    "travatar": ("travatar", "TRAVATAR_BIN", TRAVATAR),
}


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


def second_pass(command: Sequence[Word], text: bytes, work: Path) -> float:
    """Gives one process the text twice, and times its answers to the second copy."""
    (work / "twice").write_bytes(text * 2)
    words = [str(word) for word in command]
    with (work / "twice").open() as stdin:
        process = subprocess.Popen(words, stdin=stdin, stdout=subprocess.PIPE)
    times = [time.perf_counter() for _ in process.stdout or []]
    if process.wait() != 0 or len(times) != 2 * len(text.splitlines()):
        sys.exit(f"{command[0]} did not answer each line once")
    return times[-1] - times[len(times) // 2 - 1]


@dataclass
class Decoder:
    """A decoder that is ready to run, and what it has measured."""

    name: str
    command: list[Word]
    text: bytes
    processes: int = 1
    loading: float = 0
    whole: list[float] = field(default_factory=list)
    decoding: list[float] = field(default_factory=list)
    output: bytes = b""

    def measure(self, work: Path) -> None:
        lines = self.text.splitlines(keepends=True)
        size = -(-len(lines) // self.processes)
        parts = [b"".join(lines[start : start + size]) for start in range(0, len(lines), size)]
        seconds, self.output = translate(self.command, parts, work)
        if self.name == "travatar":
            self.output = Path(str(self.command[-1])).read_bytes()
        self.whole.append(seconds)
        if self.name in PEERS:
            self.loading = self.loading or translate(self.command, [b"a\n"] * len(parts), work)[0]
            self.decoding.append(seconds - self.loading)
        else:
            self.decoding.append(second_pass(self.command, self.text, work))

    def translations(self) -> list[tuple[float, bytes]]:
        """Each with its model score."""
        lines = self.output.splitlines()
        if self.name.startswith("moses"):
            return [(float(line.split()[0]), b" ".join(line.split()[1:])) for line in lines]
        entries = (line.partition(b" ||| ") for line in lines)
        fields = [
            rest.rsplit(b" ||| ", 2) for number, _, rest in entries if number.isdigit() and rest
        ]
        scored = [(float(it[1 if self.name == "travatar" else 2]), it[0]) for it in fields]
        return [(score, words.replace(b"&#124;" * 3, b"|||")) for score, words in scored]


def export(name: str, options: argparse.Namespace, work: Path) -> Decoder:
    program, (form, variable, arguments) = treegraft(), PEERS[name]
    rules, config = work / f"{name}.rules", work / f"{name}.ini"
    command: list[Word] = [program, "export", options.table, "--format", form, "-o", rules]
    command += ["--filter", options.source, "--labels", options.labels, "--config", config]
    command += ["--weights", options.config, "--lm", options.lm]
    output_of(command + (["--top", options.top] if options.top else []))
    text = output_of([program, "escape", "--format", form], options.source.read_bytes())
    words = [word.format(config=config, threads=options.threads) for word in arguments.split()]
    processes = 1 if "{threads}" in arguments else options.threads
    return Decoder(name, [Path(os.environ[variable], name), *words], text, processes)


def report(decoder: Decoder, ours: Decoder, options: argparse.Namespace) -> None:
    scores, lines = zip(*decoder.translations(), strict=True)
    text, score = b"".join(line + b"\n" for line in lines), statistics.mean(scores)
    if decoder is not ours:
        text = output_of(
            [treegraft(), "escape", "--format", PEERS[decoder.name][0], "--undo"], text
        )
    if decoder.name.startswith("moses"):
        # Moses counts <s> and </s> as words, and their glue as rules.
        weights = tomllib.loads(options.config.read_text("utf-8"))["weights"]
        score -= 2 * (weights.get("words", 0) + weights.get("rules", 0))
    bleu = bleu_of(treegraft(), text, options.reference)
    pairs = [(decoder.whole, ours.whole), (decoder.decoding, ours.decoding)]
    pairs += [(decoder.decoding, ours.whole)]
    ratios = [[theirs / own for theirs, own in zip(*pair, strict=True)] for pair in pairs]
    cells = " | ".join(spread(it, 1) for it in (decoder.whole, decoder.decoding, *ratios))
    print(f"| {decoder.name} | {bleu:.2f} | {score:.4f} | {cells} |")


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
    parser.add_argument("--ours", type=Path, help="a config for ours alone, with other limits")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--runs", type=int, default=1)
    options = parser.parse_args()
    for name in options.peers:
        if not Path(os.getenv(PEERS[name][1], "/"), name).is_file():
            sys.exit(f"set {PEERS[name][1]} to the folder that holds the program {name}")
    command: list[Word] = [f"{treegraft()}-decode", "--config", options.ours or options.config]
    command += ["--threads", options.threads, "--n-best", 1]
    ours = Decoder("treegraft", command, options.source.read_bytes())
    with tempfile.TemporaryDirectory() as work:
        decoders = [ours, *(export(name, options, Path(work)) for name in options.peers)]
        for decoder in decoders * options.runs:
            decoder.measure(Path(work))
    ratios = "whole / ours | decoding / ours | decoding / our whole"
    print(f"| decoder | BLEU | mean model score | whole | decoding | {ratios} |")
    for decoder in decoders:
        report(decoder, ours, options)


if __name__ == "__main__":
    main()
