"""Prints the commands' results, as text or as JSON."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import count

import click

from token_exchange_tools.cli.printed_commands import with_stack_options
from token_exchange_tools.common.steps import Step

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Show what would change, but change nothing."
)
DRY_RUN_NOTE = "This is a dry run. Nothing was written or published."
# These JSON fields hold messages for people. All other fields are data, and are never changed.
_MESSAGE_FIELDS = ("description", "detail", "message", "next_step")


def show(text: str, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def printable(text: str) -> str:
    """Prepares a message for the terminal, and adds the stack's options to suggested commands.

    Control characters are replaced, so that text from a token cannot control the terminal.
    """
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in with_stack_options(text))


def show_json(value: object, err: bool = False) -> None:
    click.echo(json.dumps(_with_complete_commands(value), indent=2), err=err)


def _with_complete_commands(value: object, field: str = "") -> object:
    if isinstance(value, dict):
        return {name: _with_complete_commands(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_complete_commands(each) for each in value]
    is_message = field in _MESSAGE_FIELDS
    return with_stack_options(value) if is_message and isinstance(value, str) else value


def show_result(text: str, value: object, as_json: bool, err: bool = False) -> None:
    if as_json:
        show_json(value, err)
    else:
        show(text, err)


def format_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(int(seconds), UTC).isoformat()


def show_steps(steps: Iterable[Step], as_json: bool) -> None:
    """Prints each step of a report, and exits with status 1 if any step failed."""
    done = []
    for step in steps:
        done.append(step)
        if not as_json:
            detail = step.detail.replace("\n", "\n" + " " * 8)
            show(f"{'ok' if step.ok else 'FAILED':<6}  {step.name:<38}{detail}".rstrip())
    all_ok = all(step.ok for step in done)
    if as_json:
        show_json({"ok": all_ok, "steps": [asdict(step) for step in done]})
    if not all_ok:
        sys.exit(1)


@contextmanager
def progress_bar(label: str, length: int | None = None) -> Iterator[Callable[[], None]]:
    """Yields a function that advances a progress bar. The bar appears only on a terminal."""
    with click.progressbar(
        count(),
        length,
        label=label,
        show_pos=True,
        file=sys.stderr,
        hidden=not (sys.stderr and sys.stderr.isatty()),
    ) as bar:
        yield lambda: bar.update(1)
