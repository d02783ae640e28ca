import pytest

import treegraft


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder of the demo, which has been run."""
    folder = tmp_path_factory.mktemp("demo")
    treegraft.command("demo", folder, quiet=True)
    return folder


@pytest.fixture(scope="session")
def translator(demo):
    return treegraft.Translator(demo / "demo.work/decoder.toml")
