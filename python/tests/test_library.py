"""The package, as a user calls it."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import treegraft

PROGRAMS = Path(sys.executable).parent
SENTENCE, TRANSLATION = "le chat noir dort .", "the black cat sleeps ."


def test_a_table_gives_the_rules_that_it_exports(demo):
    table = treegraft.Table(demo / "demo.work/table")
    best = table.rules_for("le [X]", top=3)[0]
    assert (best.source, best.target) == (["le", 1], ["the", 1]) and 0 < best.p_e_given_f <= 1
    assert best in table.rules_to("the [X]", top=99)
    rules = list(table)
    exported = treegraft.command("export", demo / "demo.work/table", format="jsonl")
    assert best in rules and len(rules) == exported.count("\n")


def test_one_pair_gives_its_rules():
    rules = treegraft.extract_pair("chat noir", "black cat", "0-1 1-0", max_gaps=1)
    assert "[X] [X,1] noir ||| [X] black [X,1]" in map(str, rules)


def test_translations_have_lists_links_and_features(translator):
    assert translator.translate(SENTENCE) == TRANSLATION
    best, second = translator.n_best(SENTENCE, 2)
    assert best.score >= second.score and best.features["words"] == 5
    assert sorted(best.links) == [(0, 0), (1, 2), (2, 1), (3, 3), (4, 4)]
    assert translator.force(SENTENCE, second.text).score == pytest.approx(second.score, abs=1e-3)
    assert translator.force(SENTENCE, "the moon") is None


def test_a_batch_is_translated_as_the_program_does_it(demo, translator):
    text = (demo / "demo/test.fr").read_text() + "\n"
    words = [PROGRAMS / "treegraft-decode", "--config", demo / "demo.work/decoder.toml"]
    expected = subprocess.check_output(words, input=text, text=True).splitlines()
    assert translator.translate_batch(text.splitlines(), threads=3) == expected


def test_scores_are_those_of_the_definitions():
    scores = treegraft.score(["a b c d e"], [["a b c d x"]])
    assert scores.bleu == pytest.approx(100 * 0.2**0.25) and scores.ter == pytest.approx(20)


def test_text_is_aligned_extracted_and_tuned_on_a_cluster(demo, tmp_path):
    text = {"source": demo / "demo/train.raw.fr", "target": demo / "demo/train.raw.en"}
    treegraft.align(tmp_path / "links", **text)
    table = treegraft.extract(tmp_path / "table", grammar="hiero", align=tmp_path / "links", **text)
    assert table.rules_for("chat")[0].target == ["cat"]
    (tmp_path / "hosts.toml").write_text(
        'launcher = "local"\n' + '[[host]]\naddress = "127.0.0.1"\n' * 2
    )
    work = treegraft.run(demo / "demo.toml", tmp_path / "work", cluster=tmp_path / "hosts.toml")
    assert (work / "decoder.toml").read_text() == (
        treegraft.run(demo / "demo.toml") / "decoder.toml"
    ).read_text()


def test_each_fault_has_its_exception(translator, tmp_path):
    with pytest.raises(treegraft.FileError, match="nowhere"):
        treegraft.Table(tmp_path / "nowhere")
    with pytest.raises(treegraft.FileError, match="gone.toml"):
        treegraft.Translator(tmp_path / "gone.toml")
    with pytest.raises(treegraft.InputError, match="9-9"):
        treegraft.extract_pair("a", "b", "9-9")
    with pytest.raises(treegraft.InputError, match="give a list"):
        translator.translate_batch(SENTENCE)
    with pytest.raises(treegraft.InputError, match="2 lines for 1"):
        treegraft.score(["a"], [["a", "b"]])
    with pytest.raises(treegraft.CommandError, match="--max-spam"):
        treegraft.extract(tmp_path / "table", max_spam=3)


@pytest.mark.parametrize("call", [treegraft.Translator, treegraft.run])
def test_other_threads_run_and_ctrl_c_stops_a_call(call, tmp_path):
    """The call waits for a pipe that never ends. Only another thread can send the signal."""
    pipe, has_stopped = tmp_path / "pipe.toml", threading.Event()
    os.mkfifo(pipe)
    # A shell starts its background jobs with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt():
        with pipe.open("w"):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            has_stopped.wait()

    with pytest.raises(KeyboardInterrupt):
        threading.Thread(target=interrupt, daemon=True).start()
        call(pipe)
    has_stopped.set()
