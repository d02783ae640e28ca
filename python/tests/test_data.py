"""Exports, as data tools read them."""

import duckdb
import pandas
import pytest

import treegraft

WORDS = [
    *["|||", "|", "[x]", "[X,1]", "[X][X]", "<s>", "</s>", "NULL", "#X", "(", '"', "&amp;", "1"],
    *[",", "S", "a/b", "a*b", "=1+1", "-", "'", "\\[x]", "NaN", "007", "a\ufeffb", "马"],
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each word translates as itself, and is its own label."""
    folder = tmp_path_factory.mktemp("words")
    (folder / "text").write_text("".join(f"{word}\n" for word in WORDS), "utf-8")
    (folder / "links").write_text("0-0\n" * len(WORDS))
    rows = (f"1\t{word}\t_\t{word}\t_\t_\t0\troot\t_\t_\n\n" for word in WORDS)
    (folder / "trees").write_text("".join(rows), "utf-8")
    text = {"source": folder / "text", "target": folder / "text", "align": folder / "links"}
    treegraft.extract(folder / "table", grammar="fuzzy", target_trees=folder / "trees", **text)
    treegraft.export(folder / "table", folder / "rules.parquet", format="parquet")
    treegraft.export(folder / "table", folder / "rules.csv", format="csv", verbatim=True)
    return folder


@pytest.mark.parametrize(
    "read",
    [
        lambda folder: pandas.read_parquet(folder / "rules.parquet"),
        lambda folder: duckdb.read_parquet(str(folder / "rules.parquet")).df(),
        lambda folder: pandas.read_csv(folder / "rules.csv", keep_default_na=False),
    ],
)
def test_every_odd_word_comes_back_exactly(folder, read):
    rules = read(folder)
    for column in ["source", "target", "target_labels"]:
        assert sorted(rules[column]) == sorted(WORDS)
    assert rules["p_e_given_f"].sum() == len(WORDS) and rules["gaps"].sum() == 0


def test_the_library_has_them_too(folder):
    assert sorted(rule.source[0] for rule in treegraft.Table(folder / "table")) == sorted(WORDS)
