"""Pipeline files for a corpus folder, in keys that the released build reads too."""

import json
from pathlib import Path

from measure import Word, output_of

MOSES_SETTINGS = ', min_gap_width = 2, loose_source = "inf", loose_target = "inf"'


def write_pipeline(path: Path, corpus: Path, language: str, grammar: str, tune: str = "") -> Path:
    """A system with a 5-gram model, into English. `tune` has more lines for [tune]."""

    def file(name: str) -> str:
        return json.dumps(str(corpus.resolve() / f"{name}.gz"))

    def lines_of(name: str) -> str:
        return f"source = {file(f'{name}.{language}')}\nreferences = [{file(f'{name}.en')}]"

    columns = {"source": language, "target": "en", "align": "align"}
    if grammar != "hiero":
        columns |= {"source_trees": f"{language}.ptb", "target_trees": "en.ptb"}
    files = "\n".join(f"{key} = {file(f'train.{name}')}" for key, name in columns.items())
    # The released build's figures have Moses' settings, but for those of the one large corpus.
    is_as_moses = grammar in ("hiero", "fuzzy") and corpus.resolve().name != "europarl-100k"
    path.write_text(
        f'grammar = {{ kind = "{grammar}"{MOSES_SETTINGS if is_as_moses else ""} }}\n'
        f"lm = [{{ order = 5 }}]\n[[corpus]]\n{files}\n"
        f"[test]\n{lines_of('test')}\n[tune]\n{lines_of('dev')}\n{tune}\n",
        "utf-8",
    )
    return path


def bleu_of(program: Path, translations: bytes, reference: Path) -> float:
    command: list[Word] = [program, "bleu", "-", "-r", reference, "--json"]
    return float(json.loads(output_of(command, translations))["bleu"])
