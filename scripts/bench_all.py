#!/usr/bin/env python3
"""Prints the figures of docs/benchmarks.md, section by section, from one build on one machine.

A benchmark is left out, with a line that says so, if the variable for its peer is not set.
MOSES_TRAIN names the baseline script of Moses' training. The sections of docs/scale.md take
hours, and are run only if --only names them.
"""

import argparse
import gzip
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import MOSES_LIMITS, ROOT, Word, run, treegraft

# Each command follows the variables that it needs. {c} is the folder of the corpora.
SPEED = {
    "pipelines": [
        "RELEASED_BIN: release pipelines {c}/multi30k --grammars hiero fuzzy --runs 3",
        "RELEASED_BIN: release pipelines {c}/europarl-100k --grammars hiero fuzzy --runs 1",
        ": rerun {c}/3am zh",
    ],
    "extraction": [
        "MOSES_BIN MOSES_TRAIN: moses {c}/europarl --runs 3 --moses-train {train}",
        "MOSES_BIN MOSES_TRAIN: ghkm {c}/multi30k --runs 3 --moses-train {train}",
        ": grammars {c}/europarl --runs 3",
        "RELEASED_BIN: release speed {c}/europarl --runs 5",
        "CDEC_BIN: suffix_array {c}/multi30k",
    ],
    "decoding": [
        "MOSES_BIN: decoders {multi30k} --peers moses2 --runs 5",
        "MOSES_BIN: decoders {europarl-100k} --peers moses2 --top 100",
        "CDEC_BIN: decoders {multi30k} --peers cdec --top 20 --ours {work}/multi30k/wide.toml",
        "RELEASED_BIN: release decoding {c}/3am --languages zh en --grammars exact ghkm --runs 3",
    ],
    "lm": ["KENLM_BIN: lm {c}/europarl"],
    "updates": [": scale updates {c}/europarl --runs 3", ": raw update {c}/europarl-100k fr"],
}
SCALE = {
    "raw": [": raw whole {c}/europarl-100k fr"],
    "scale": [
        ": scale thirty {c}/europarl --runs 3",
        ": scale balance {c}/europarl",
        ": scale growth {c}/europarl --runs 3",
        ": cluster paper {c}/europarl",
    ],
    "clusters": [
        ": cluster shares {c}/multi30k",
        ": cluster processes {c}/europarl",
        ": cluster paper {c}/europarl --hosts 4 --scale 0.1",
    ],
}
SECTIONS = SPEED | SCALE

# The weights that Moses tuned on Multi30k. Moses2 could not take ours, which have count bins.
DECODER = """grammar = [{ path = "table" }]
lm = [{ path = "lm.store" }]

[weights]
lm0 = 0.11701
words = 0.18151
rules = -0.16667
glue = 0.05592
unknown = -100
p_f_given_e = 0.03584
lex_f_given_e = 0.05145
p_e_given_f = 0.15117
lex_e_given_f = 0.07376
"""


def build_system(corpus: Path, work: Path) -> list[Word]:
    """A French Hiero system at Moses' settings, as the arguments of bench_decoders.py."""
    files = [work / name for name in ("decoder.toml", "table", "lm.arpa", "test.fr")]
    config, table, arpa, source = files
    if not work.exists():
        work.mkdir()
        extract: list[Word] = [treegraft(), "extract", "--grammar", "hiero", *MOSES_LIMITS]
        for flag, name in (("--source", "fr"), ("--target", "en"), ("--align", "align")):
            extract += [flag, corpus / f"train.{name}.gz"]
        run([*extract, "--out", table])
        run([treegraft(), "lm", "train", corpus / "train.en.gz", "-o", arpa])
        run([treegraft(), "lm", "compile", arpa, "-o", work / "lm.store"])
        source.write_bytes(gzip.decompress((corpus / "test.fr.gz").read_bytes()))
        config.write_text(DECODER, "utf-8")
        (work / "wide.toml").write_text(f"{DECODER}\n[decoder]\npop_limit = 400\n", "utf-8")
    return [*files, corpus / "test.en.gz"]


def measure(line: str, corpora: Path, work: Path) -> None:
    variables, _, command = line.partition(":")
    script, *words = command.split()
    arguments: list[Word] = []
    if missing := [name for name in variables.split() if name not in os.environ]:
        print(f"\nbench_{script}.py is left out; set {' and '.join(missing)}")
        return
    for word in words:
        if word in ("{multi30k}", "{europarl-100k}"):
            arguments += build_system(corpora / word[1:-1], work / word[1:-1])
        else:
            arguments.append(word.format(c=corpora, work=work, train=os.getenv("MOSES_TRAIN")))
    whole = [f"{ROOT}/scripts/bench_{script}.py", *map(str, arguments)]
    print(f"\n$ {shlex.join(whole)}", flush=True)
    if subprocess.run(whole, check=False).returncode != 0:
        sys.exit(f"bench_{script}.py failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="the folder that has a folder for each corpus")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SPEED))
    options = parser.parse_args()
    os.environ["TREEGRAFT"] = str(treegraft())
    processor = Path("/proc/cpuinfo").read_text("utf-8").split("\n\n")[0].splitlines()
    facts = [line.partition(": ")[2] for line in processor if line.startswith(("model n", "cpu f"))]
    print(f"{os.cpu_count()} cores, {platform.machine()}, family {', '.join(facts)}")
    with tempfile.TemporaryDirectory() as work:
        for section in options.only:
            print(f"\n## {section}")
            for line in SECTIONS[section]:
                measure(line, options.corpora, Path(work))


if __name__ == "__main__":
    main()
