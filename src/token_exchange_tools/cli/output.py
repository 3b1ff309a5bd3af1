"""How every command prints its results."""

import json
import sys
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime

import click

from token_exchange_tools.common.steps import Step

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def show(text: str, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def printable(text: str) -> str:
    """Text from a token or a server could hold control characters that steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def show_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def show_result(text: str, value: object, as_json: bool) -> None:
    if as_json:
        show_json(value)
    else:
        show(text)


def as_time(seconds: float) -> str:
    return datetime.fromtimestamp(int(seconds), UTC).isoformat()


def show_steps(steps: Iterable[Step], as_json: bool) -> None:
    """Exits with 1 if a step failed."""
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
