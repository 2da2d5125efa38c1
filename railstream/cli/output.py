"""What commands print. Results go to standard output; progress and warnings to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

_WIDE = 200  # in a pipe, nothing needs to fit a screen
_COLOURS = {"critical": "bold red", "warning": "yellow", "good": "green"}


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDE
    return console


def _safe(text: str) -> str:
    """Text from a file must not drive the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def say(text: str, level: str = "", stderr: bool = False) -> None:
    _console(stderr).print(_safe(text), style=_COLOURS.get(level), soft_wrap=True)


def note(text: str) -> None:
    say(text, stderr=True)


def warn(text: str) -> None:
    say(f"Warning: {text}", "warning", stderr=True)


def print_json(document: Any) -> None:
    sys.stdout.write(json.dumps(document, indent=1, allow_nan=False) + "\n")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_safe(cell)) for cell in row))
    _console().print(table)


@contextmanager
def progress(label: str, total: float, keep_output_above: bool = False) -> Iterator[Callable[[float], None]]:
    """A progress bar, and the function that moves it on."""
    console = _console(stderr=True)
    with Progress(
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=keep_output_above and sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda step: bar.advance(task, step)
