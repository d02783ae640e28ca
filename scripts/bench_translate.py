#!/usr/bin/env python3
"""Tunes and tests every system on a corpus with dev and test sets, and prints the papers' tables.

Results are kept in --work, so a second run does only what the first did not.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measure import Corpus, Word, run, spread, treegraft

MOSES = 'min_gap_width = 2\nloose_source = "inf"\nloose_target = "inf"'


@dataclass
class System:
    """What sets a pipeline apart."""

    kind: str
    limits: str = ""
    tables: str = ""
    baseline: str | None = None

    @property
    def is_dependency(self) -> bool:
        return self.kind.endswith("dep2str")


SYSTEMS = {
    "hiero": System("hiero", MOSES),
    "labels-only": System("fuzzy", MOSES, "[decoder]\nsyntax_features = false"),
    "exact": System("exact", baseline="hiero"),
    "fuzzy": System("fuzzy", MOSES, baseline="hiero"),
    "nesting": System("fuzzy", f"{MOSES}\nnesting = true", baseline="fuzzy"),
    "ghkm": System("ghkm"),
    "ghkm-selection": System("ghkm", tables="[selection]", baseline="ghkm"),
    "hiero-30": System("hiero", MOSES, "[decoder]\ntop_rules = 30"),
    "hiero-selection": System("hiero", MOSES, "[selection]", baseline="hiero-30"),
    "dep2str": System("dep2str"),
    "wf-mono": System("wf-dep2str", tables="[decoder]\ninversion = false", baseline="dep2str"),
    "wf-dep2str": System("wf-dep2str", baseline="dep2str"),
}


class Experiments:
    """Runs systems, and reads their reports."""

    def __init__(self, options: argparse.Namespace, work: Path) -> None:
        self.options, self.work, self.program = options, work, treegraft()

    def file(self, part: str, *endings: str) -> Path:
        return Path(self.options.corpus.resolve(), ".".join([part, *endings, "gz"]))

    def pipeline(self, system: System, seed: int) -> str:
        source, target = self.options.languages
        trees = "conllu" if system.is_dependency else "ptb"
        files = vars(Corpus.real(self.options.corpus, source, target))
        files["source_trees"] = self.file("train", source, trees)
        text = "[[corpus]]\n" + "".join(f"{key} = '{path}'\n" for key, path in files.items())
        text += f"[grammar]\nkind = '{system.kind}'\n{system.limits}\n"
        text += f"[[lm]]\norder = 5\n{system.tables}\n"
        for table, part in (("test", "test"), ("tune", "dev")):
            text += f"[{table}]\nsource = '{self.file(part, source)}'\n"
            text += f"references = ['{self.file(part, target)}']\n"
            if system.is_dependency or "selection" in system.tables:
                text += f"source_trees = '{self.file(part, source, trees)}'\n"
        algorithm = self.options.algorithm or ("mert" if system.is_dependency else "batch-mira")
        return f"{text}algorithm = '{algorithm}'\nseed = {seed}\n"

    def measure(self, name: str) -> None:
        file = self.work / f"{name}.toml"
        for seed in range(1, self.options.seeds + 1):
            kept = self.work / f"{name}.{seed}.json"
            if not kept.exists():
                file.write_text(self.pipeline(SYSTEMS[name], seed), "utf-8")
                seconds = run([self.program, "run", file]).seconds
                print(f"{name}, seed {seed}: {seconds:.0f} s", file=sys.stderr, flush=True)
                shutil.copy(self.work / f"{name}.work/test.out", kept.with_suffix(".out"))
                shutil.copy(self.work / f"{name}.work/report.json", kept)

    def reports(self, name: str) -> list[Any]:
        files = sorted(self.work.glob(f"{name}.*.json"))
        return [json.loads(file.read_text("utf-8")) for file in files]

    def done(self, names: str) -> list[str]:
        return [name for name in names.split() if self.reports(name)]

    def against(self, name: str, baseline: str) -> str:
        """Paired bootstrap resampling of the two first seeds."""
        if not self.reports(baseline):
            return ""
        ours, theirs = (self.work / f"{it}.1.out" for it in (name, baseline))
        reference = self.file("test", self.options.languages[1])
        command: list[Word] = [self.program, "bleu", ours, "-r", reference, "--baseline", theirs]
        result = json.loads(subprocess.check_output([*map(str, command), "--json"]))
        gain = result["bleu"] - result["baseline"]["bleu"]
        return f"{gain:+.2f} on `{baseline}`, p = {result['p_value']:.3f}"

    def scores(self, names: str) -> Iterator[list[str]]:
        yield ["system", "rules", "weights", "seeds", "dev", "test", "mean", "first seed"]
        for name in self.done(names):
            reports, baseline = self.reports(name), SYSTEMS[name].baseline
            dev = [max(step["bleu"] for step in it["tune"]["iterations"]) for it in reports]
            test = [it["test"]["bleu"] for it in reports]
            sizes = (reports[0]["table"]["rules"][0], reports[0]["tune"]["features"], len(test))
            means = [f"{statistics.mean(dev):.2f}", spread(test), f"{statistics.mean(test):.2f}"]
            gain = self.against(name, baseline) if baseline else ""
            yield [f"`{name}`", *(f"{size:,}" for size in sizes), *means, gain]

    def census(self) -> Iterator[list[str]]:
        yield ["constraint", "phrase pairs", "% of nested"]
        for name in self.done(" ".join(it for it in SYSTEMS if "dep" not in SYSTEMS[it].kind))[:1]:
            census = self.reports(name)[0]["census"]
            for key, count in list(census.items())[1:]:
                share = f"{100 * count / census['max_nested']:.0f}" if "tree" in key else ""
                yield [key.replace("_", " "), f"{count:,}", share]

    def usage(self) -> Iterator[list[str]]:
        columns = [("source", "glue")]
        columns += [(side, kind) for side in ("source", "target") for kind in ("match", "mismatch")]
        yield ["system", "glue", *(" ".join(column) for column in columns[1:])]
        for name in self.done("labels-only fuzzy nesting exact"):
            tests = [report["test"] for report in self.reports(name)]
            shares = ([it[f"{side}_usage"][kind] for it in tests] for side, kind in columns)
            yield [f"`{name}`", *(f"{statistics.mean(share):.1f}" for share in shares)]

    def rewrites(self) -> Iterator[list[str]]:
        names = self.done("labels-only fuzzy")
        columns = [(name, side) for side in ("source", "target") for name in names]
        yield [f"{side}, `{name}`" for name, side in columns]
        lists = [self.reports(it)[0]["test"][f"{side}_usage"]["rewrites"] for it, side in columns]
        for row in list(zip(*lists, strict=False))[:6]:
            yield [f"`{it['gap']}` by `{it['filler']}` {it['percent']:.1f}" for it in row]

    def selection(self) -> Iterator[list[str]]:
        gaps = ["no gaps", "one", "two", "more"]
        yield ["system", "examples", "accuracy", "most frequent", *gaps]
        for name in self.done("ghkm-selection hiero-selection"):
            found = self.reports(name)[0]["selection"]
            accuracies = [f"{found[key]:.2f}" for key in ("accuracy", "most_frequent_accuracy")]
            rivals = [
                f"{row['competitors']:,.1f} ({row['percent_without']:.0f}%)"
                * (row["occurrences"] > 0)
                for row in found["diversity"]
            ]
            yield [f"`{name}`", f"{found['examples']:,}", *accuracies, *rivals]

    def reordering(self) -> Iterator[list[str]]:
        yield ["predictor", "log-loss", "accuracy"]
        for name in self.done("wf-dep2str"):
            for key in ("model", "majority"):
                fit = self.reports(name)[0]["reordering"][key]
                yield [key, f"{fit['log_loss']:.4f}", f"{fit['accuracy']:.2f}"]

    def show(self) -> None:
        for title, rows in {
            "Phrase pairs (Chiang, Table 1)": self.census(),
            "BLEU (Chiang, Table 3)": self.scores("hiero labels-only exact fuzzy nesting"),
            "Substitutions, in percent (Chiang, Table 4)": self.usage(),
            "The commonest rewrites, in percent (Chiang, Tables 5 and 6)": self.rewrites(),
            "BLEU with rule selection (Braune et al., Tables 2 and 3)": self.scores(
                "ghkm ghkm-selection hiero-30 hiero-selection"
            ),
            "Held-out accuracy, and competitors by gaps": self.selection(),
            "BLEU of the dependency systems (Table 1)": self.scores("dep2str wf-mono wf-dep2str"),
            "The reordering model, held out": self.reordering(),
        }.items():
            print_table(title, rows)


def print_table(title: str, rows: Iterable[list[str]]) -> None:
    header, *body = rows
    if body:
        lines = [f"| {' | '.join(row)} |" for row in (header, *body)]
        print(f"### {title}\n", lines[0], "|---" * len(header) + "|", *lines[1:], "", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train.*, dev.* and test.*.gz files")
    parser.add_argument("--languages", nargs=2, default=["fr", "en"])
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--algorithm", help="[default: each paper's, and batch-mira for Chiang's]")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--work", type=Path, help="[default: a temporary folder]")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        experiments = Experiments(options, options.work or Path(temporary))
        experiments.work.mkdir(parents=True, exist_ok=True)
        for name in options.systems:
            experiments.measure(name)
        experiments.show()


if __name__ == "__main__":
    main()
