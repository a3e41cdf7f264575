"""Writing to the terminal. Text from a spec is never read as markup."""

from __future__ import annotations

import contextlib
import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

REFUTED, BAD_INPUT, UNKNOWN, INTERNAL_ERROR, INTERRUPTED = 1, 2, 3, 70, 130
STATUS_OF_VERDICT = {"refuted": REFUTED, "unknown": UNKNOWN}  # any other is 0
# ASCII's and Latin-1's control characters, with which a spec could steer the terminal. A line end is harmless.
_CONTROLS = {code: "?" for code in (*range(32), *range(127, 160)) if code != ord("\n")}


def verbatim(text: str) -> None:
    """The content of a file, in UTF-8 whatever the terminal's encoding."""
    if (stream := getattr(sys.stdout, "buffer", None)) is None:
        sys.stdout.write(text)
    else:
        stream.write(text.encode())


def console(stderr: bool = False) -> Console:
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=None if stream.isatty() else 120)


def styled(text: object, style: str = "") -> Text:
    from rich.text import Text

    return text if isinstance(text, Text) else Text(str(text).translate(_CONTROLS), style)


def say(*parts: Any) -> None:
    """Each part, text or a table, on its own line."""
    screen = console()
    for part in parts:
        screen.print(styled(part) if isinstance(part, str) else part)


def say_saved(path: object) -> None:
    """Nothing, if there is no path."""
    if path is not None:
        say(f"Saved as {path}.")


def complain(kind: str, message: str) -> None:
    label = styled(f"{kind}: ", "bold red" if kind == "error" else "bold yellow")
    console(stderr=True).print(label, styled(message), sep="", soft_wrap=True)


class _StatusLine(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        console(stderr=True).print(styled(f"working: {record.getMessage()}", "dim"), soft_wrap=True)


@contextlib.contextmanager
def status_lines() -> Iterator[None]:
    """What a long stage says of itself goes to standard error."""
    logger, handler = logging.getLogger("volspec"), _StatusLine()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def print_json(record: Any) -> None:
    """A number that does not exist, which Python holds as NaN, is null."""
    plain = json.loads(json.dumps(record), parse_constant=lambda _name: None)
    print(json.dumps(plain, indent=2))


def table(headings: Sequence[str] | None, rows: Iterable[Sequence[Any]], right: Sequence[int] = ()) -> Table:
    """`right` are the columns of numbers."""
    from rich import box
    from rich.table import Table

    rows = list(rows)
    result = Table(box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings), show_edge=False)
    for index, heading in enumerate(headings or [""] * max(map(len, rows), default=0)):
        result.add_column(heading, justify="right" if index in right else "left", overflow="fold")
    for row in rows:
        result.add_row(*map(styled, row))
    return result


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. It pulses until the first share is reported."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)
