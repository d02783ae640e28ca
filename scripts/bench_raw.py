#!/usr/bin/env python3
"""Measures pipelines that start from raw text: a whole run, or a rerun after a small edit."""

import argparse
import gzip
import random
from pathlib import Path

from measure import Word, run, spread, treegraft, work_folder
from stages import Stage, run_pipeline

EDITED = 0.01


def write_pipeline(program: Path, work: Path, options: argparse.Namespace, *flags: Word) -> Path:
    """What `treegraft init` writes for these flags."""
    command: list[Word] = [program, "init", work / "raw.toml", "--grammar", options.grammar, *flags]
    for side, parser in zip(("source", "target"), options.parsers, strict=False):
        command += [f"--{side}-parser", parser]
    run([*command, "--source-language", options.language, "--target-language", "en"])
    return work / "raw.toml"


def raw_files(folder: Path, name: str, options: argparse.Namespace) -> list[Path]:
    files = (folder.resolve() / f"{name}.raw.{it}" for it in (options.language, "en"))
    return [path if path.is_file() else Path(f"{path}.gz") for path in files]


def show(stages: list[Stage]) -> None:
    for stage in stages:
        print(
            f"{stage.name}: {stage.seconds:.2f} s, {sum(stage.cpu):.1f} CPU-seconds, "
            f"peak {stage.peak_mib:.0f} MiB and {stage.peak_disk / 1e9:.2f} GB of disk",
            flush=True,
        )


def whole(program: Path, work: Path, options: argparse.Namespace) -> None:
    """From the raw files to a test score, which the log shows."""
    source, target = raw_files(options.train or options.corpus, "train", options)
    flags: list[Word] = ["--source", source, "--target", target]
    flags += ["--tune", *raw_files(options.corpus, "dev", options)]
    flags += ["--test", *raw_files(options.corpus, "test", options)]
    pipeline = write_pipeline(program, work, options, *flags)
    settings = "\n".join(["\n[decoder]", *options.decoder, ""])
    pipeline.write_text(pipeline.read_text("utf-8").replace("\n[decoder]\n", settings), "utf-8")
    show(run_pipeline([program, "run", pipeline, "--memory", options.memory], work))


def update(program: Path, work: Path, options: argparse.Namespace) -> None:
    """From raw text to the table, before and after a word is added to some pairs."""
    copies = [work / "source", work / "target"]
    for raw, copy in zip(raw_files(options.corpus, "train", options), copies, strict=True):
        copy.write_bytes(gzip.decompress(raw.read_bytes()))
    pipeline = write_pipeline(program, work, options, "--source", copies[0], "--target", copies[1])
    pipeline.write_text(pipeline.read_text("utf-8").partition("\n[[lm]]")[0], "utf-8")

    def seconds() -> float:
        stages = run_pipeline([program, "run", pipeline, "--memory", options.memory], work)
        show(stages)
        return sum(stage.seconds for stage in stages if stage.name != "report")

    first, shares = seconds(), []
    for seed in range(options.runs):
        for copy in copies:
            lines = copy.read_bytes().splitlines()
            for line in random.Random(seed).sample(range(len(lines)), int(EDITED * len(lines))):
                lines[line] = b"%d " % line + lines[line]
            copy.write_bytes(b"\n".join([*lines, b""]))
        shares.append(100 * seconds() / first)
    print(f"the first run took {first:.1f} s, and a rerun {spread(shares, 1)} percent of that")


def main() -> None:
    benchmarks = {it.__name__: it for it in (whole, update)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("corpus", type=Path, help="a folder of {train,dev,test}.raw.LANGUAGE[.gz]")
    parser.add_argument("language", help="the source's; the target's is English")
    parser.add_argument("--train", type=Path, help="for whole: another folder to train from")
    parser.add_argument("--grammar", default="hiero")
    parser.add_argument("--parsers", nargs=2, default=[], help="a command for each side")
    parser.add_argument(
        "--decoder", nargs="+", default=[], help="for whole: more keys, as KEY=VALUE"
    )
    parser.add_argument("--memory", default="8GiB")
    parser.add_argument("--runs", type=int, default=3, help="for update")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is not removed")
    options = parser.parse_args()
    with work_folder(options.keep) as work:
        benchmarks[options.benchmark](treegraft(), work, options)


if __name__ == "__main__":
    main()
