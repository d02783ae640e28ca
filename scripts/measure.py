"""What the benchmarks share: running a command, and reading treegraft's summary."""

import os
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

MOSES_LIMITS = ["--min-gap-width", "2", "--loose-source", "inf", "--loose-target", "inf"]

ENTITIES = {"&": "amp", "|": "#124", "<": "lt", ">": "gt", "'": "apos", '"': "quot"}
ENTITIES |= {"[": "#91", "]": "#93"}
MOSES_ESCAPES = str.maketrans({char: f"&{name};" for char, name in ENTITIES.items()})

Word = str | int | Path


@dataclass
class Run:
    """What one command cost, and what it wrote to stderr."""

    seconds: float
    peak_mib: float
    peak_disk: int
    log: str

    def number(self, pattern: str) -> int:
        """The number that stands where `pattern` has #."""
        found = re.search(pattern.replace("#", r"([\d,]+)"), self.log)
        if not found:
            sys.exit(f"expected `{pattern}` in:\n{self.log}")
        return int(found[1].replace(",", ""))


def run(
    command: Sequence[Word], env: Mapping[str, str] | None = None, disk: Path | None = None
) -> Run:
    """Runs a command that must succeed. With `disk`, samples the use of that file system."""
    words = [str(word) for word in command]

    def used() -> int:
        return shutil.disk_usage(disk).used if disk else 0

    with tempfile.TemporaryFile("w+") as log, tempfile.NamedTemporaryFile("r") as memory:
        # A child's peak memory starts at its parent's, so a small parent is put between.
        measured = [gnu_time(), "-f", "%M", "-o", memory.name, *words]
        before = peak = used()
        start = time.perf_counter()
        process = subprocess.Popen(measured, stderr=log, env={**os.environ, **(env or {})})
        while disk and process.poll() is None:
            peak = max(peak, used())
            time.sleep(0.05)
        status = process.wait()
        seconds = time.perf_counter() - start
        log.seek(0)
        if status != 0:
            sys.exit(f"`{' '.join(words)}` failed:\n{log.read()}")
        return Run(seconds, int(memory.read()) / 1024, peak - before, log.read())


def output_of(command: Sequence[Word], text: bytes = b"") -> bytes:
    done = subprocess.run([str(it) for it in command], input=text, capture_output=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{command[0]} failed:\n{done.stderr.decode(errors='replace')[-2000:]}")
    return done.stdout


def cpu_of(command: list[Word]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def gnu_time() -> str:
    return shutil.which("time") or sys.exit("install GNU time, which measures peak memory")


def treegraft() -> Path:
    """The program to measure: $TREEGRAFT, or else a release build of this checkout."""
    if "TREEGRAFT" in os.environ:
        return Path(os.environ["TREEGRAFT"]).resolve()
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    return ROOT / "target/release/treegraft"


@dataclass
class Corpus:
    """The files of a corpus with trees on both sides."""

    source: Path
    target: Path
    align: Path
    source_trees: Path
    target_trees: Path

    @staticmethod
    def real(folder: Path, source: str, target: str) -> "Corpus":
        names = [source, target, "align", f"{source}.ptb", f"{target}.ptb"]
        files = [folder.resolve() / f"train.{name}.gz" for name in names]
        if missing := [str(file) for file in files if not file.is_file()]:
            sys.exit(f"the corpus lacks {', '.join(missing)}")
        return Corpus(*files)

    def grow(self, program: Path, words: int, prefix: Path, seed: int = 1) -> "Corpus":
        options: list[Word] = ["--words", words, "--seed", seed, "--out", prefix]
        run([program, "generate", *self.flags(trees=True), *options])
        names = ["source", "target", "align", "source.ptb", "target.ptb"]
        return Corpus(*(Path(f"{prefix}.{name}.zst") for name in names))

    def flags(self, *, trees: bool) -> list[Word]:
        files = list(vars(self).items())[: 5 if trees else 3]
        return [word for name, path in files for word in (f"--{name.replace('_', '-')}", path)]


@contextmanager
def work_folder(keep: Path | None) -> Iterator[Path]:
    """The new folder `keep`, or else a temporary one."""
    with tempfile.TemporaryDirectory() as temporary:
        if keep:
            keep.mkdir(parents=True)
        yield Path(keep or temporary).resolve()


def repeat(job: Callable[[], float]) -> list[float]:
    """A peer's seconds: three runs, or one if it takes over two minutes."""
    first = job()
    return [first] if first > 120 else [first, job(), job()]


def spread(values: Sequence[float], digits: int = 2) -> str:
    """The median, and the range if there is more than one value."""
    low, middle, high = (f"{f(values):.{digits}f}" for f in (min, statistics.median, max))
    return middle if len(values) == 1 else f"{middle} ({low} to {high})"
