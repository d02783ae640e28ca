"""Runs the code of docs/recipes.md as it is written."""

import re
import threading
import urllib.request
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/recipes.md"


def test_the_recipes_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL))
    # Any free port serves, and the last line never returns.
    code, last = code.replace("8000", "0").rstrip().rsplit("\n", 1)
    names = {}
    exec(code, names)
    assert ("chien noir", "black dog") in [row[:2] for row in names["terms"]]
    assert "black dog" in Path("terms.tsv").read_text()
    assert names["rescored"].bleu > 50
    assert "cat chat 1\n" in Path("lex.s2t").read_text()

    threading.Thread(target=exec, args=(last, names), daemon=True).start()
    address = f"http://127.0.0.1:{names['server'].server_port}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(address, b"le chat dort .\nle chien dort .") as answer:
        assert answer.read() == b"the cat sleeps .\nthe dog sleeps .\n"
    names["server"].shutdown()
