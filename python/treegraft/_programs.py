"""The `treegraft` and `treegraft-decode` programs, as the wheel installs them."""

import signal
import sys
from importlib.metadata import files
from pathlib import Path

from . import _native


def script() -> Path:
    """Where `treegraft` was installed, which need not be on the PATH."""
    listed = next(it for it in files("treegraft") or [] if it.name == "treegraft")
    path = Path(listed.locate()).resolve()
    # `pip install --target` moves the scripts after it has listed them.
    return path if path.is_file() else Path(__file__).parent.with_name("bin") / "treegraft"


def _become(is_decoder: bool) -> int:
    # Python's own handler would only set a flag, which the program never reads.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    own = Path(sys.argv[0]).resolve()
    return 0 if _native.run_program(is_decoder, own, _native.__file__, sys.argv[1:]) else 1


def main() -> int:
    return _become(is_decoder=False)


def decode() -> int:
    return _become(is_decoder=True)
