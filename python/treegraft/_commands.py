"""The long jobs. Each runs the `treegraft` program, so it can be stopped, and can use a cluster."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryFile

from ._errors import CommandError
from ._programs import script
from ._table import Table

Value = str | int | float | os.PathLike[str]
Option = Value | Sequence[Value] | None


def _text(value: Value) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _flags(options: dict[str, Option]) -> Iterator[str]:
    for name, option in options.items():
        flag = "--" + name.replace("_", "-")
        if option is True:
            yield flag
        elif option is not None and option is not False:
            values = [option] if isinstance(option, str | int | float | os.PathLike) else option
            yield from (f"{flag}={_text(value)}" for value in values)


def command(*arguments: Value, **options: Option) -> str:
    """Runs any `treegraft` command, and returns its output. Its messages go to `sys.stderr`.

    `max_span=8` is `--max-span 8`, `nesting=True` is `--nesting`, and a list repeats its flag.
    """
    words = [sys.executable, str(script()), *map(_text, arguments), *_flags(options)]
    with TemporaryFile() as output:
        child = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        with child:
            error = _follow(child)
        if child.returncode != 0:
            raise CommandError(error or f"treegraft ended with status {child.returncode}")
        output.seek(0)
        return output.read().decode(errors="replace")


def _follow(child: "subprocess.Popen[str]") -> str:
    """Passes a command's messages on until it ends, and returns that of any error."""
    assert child.stderr
    error = ""
    try:
        for line in child.stderr:
            if error or line.startswith("error: "):
                error += line
            else:
                sys.stderr.write(line)
    except BaseException:
        # A notebook interrupts only Python, and not its children.
        child.send_signal(signal.SIGTERM)
        child.communicate()
        raise
    return error.removeprefix("error: ").strip()


def extract(out: str | os.PathLike[str], **options: Option) -> Table:
    """Makes or updates the table in the folder `out`, as `treegraft extract` does."""
    command("extract", out=out, **options)
    return Table(out)


def align(output: str | os.PathLike[str], **options: Option) -> None:
    """Writes the word links of a `source` and a `target`, as `treegraft align` does."""
    command("align", output=output, **options)


def export(
    table: str | os.PathLike[str], output: str | os.PathLike[str], **options: Option
) -> None:
    """Writes a table's rules in a `format`, as `treegraft export` does."""
    command("export", table, output=output, **options)


def run(
    pipeline: str | os.PathLike[str], work: str | os.PathLike[str] | None = None, **options: Option
) -> Path:
    """Runs a pipeline's stale stages, as `treegraft run` does, and returns its work folder."""
    command("run", pipeline, work=work, **options)
    return Path(pipeline).with_suffix(".work") if work is None else Path(work)
