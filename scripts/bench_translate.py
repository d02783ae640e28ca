#!/usr/bin/env python3
"""Tunes and tests systems on a corpus with dev and test sets, and prints a table of the results."""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

from measure import Corpus, run, spread, treegraft

MOSES_LIMITS = 'min_gap_width = 2\nloose_source = "inf"\nloose_target = "inf"'

# Each system's [grammar] keys, and whether it has the syntax features.
SYSTEMS = {
    "hiero": ('kind = "hiero"', False),
    "labels-only": ('kind = "fuzzy"', False),
    "fuzzy": ('kind = "fuzzy"', True),
    "nesting": ('kind = "fuzzy"\nnesting = true', True),
}


def pipeline(options: argparse.Namespace, system: str, seed: int) -> str:
    grammar, syntax = SYSTEMS[system]
    files = vars(Corpus.real(options.corpus, *options.languages))
    text = "[[corpus]]\n" + "".join(f"{key} = '{path}'\n" for key, path in files.items())
    text += f"[grammar]\n{grammar}\n{MOSES_LIMITS}\n[[lm]]\norder = 5\n"
    text += f"[decoder]\nsyntax_features = {str(syntax).lower()}\n"
    for table, name in (("test", "test"), ("tune", "dev")):
        source, target = (options.corpus.resolve() / f"{name}.{x}.gz" for x in options.languages)
        text += f"[{table}]\nsource = '{source}'\nreferences = ['{target}']\n"
    return f"{text}algorithm = '{options.algorithm}'\nseed = {seed}\n"


def measure(program: Path, options: argparse.Namespace, system: str) -> None:
    """The time is that of the first seed, which makes the table and the model too."""
    reports, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "system.toml")
        for seed in range(1, options.seeds + 1):
            file.write_text(pipeline(options, system, seed), "utf-8")
            costs.append(run([program, "run", file]))
            reports.append(json.loads(Path(folder, "system.work/report.json").read_text("utf-8")))
    bleu = [report["test"]["bleu"] for report in reports]
    dev = [max(step["bleu"] for step in report["tune"]["iterations"]) for report in reports]
    usage = [
        statistics.mean(report["test"][f"{side}_usage"][kind] for report in reports)
        for side, kind in (("source", "glue"), ("source", "match"), ("target", "match"))
    ]
    print(
        f"{system}: {costs[0].number('rules +#'):,} rules, {reports[0]['tune']['features']} "
        f"weights, dev {spread(dev)}, test {spread(bleu)}, mean {statistics.mean(bleu):.2f}; "
        f"glue {usage[0]:.1f}%, matches {usage[1]:.1f}% and {usage[2]:.1f}%; "
        f"{costs[0].seconds:.0f} s",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train.*, dev.* and test.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--algorithm", default="batch-mira")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    program = treegraft()
    for system in options.systems:
        measure(program, options, system)


if __name__ == "__main__":
    main()
