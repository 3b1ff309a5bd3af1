"""How every command prints its results and its errors."""

import io
import json
import signal
import sys
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import click
from botocore.exceptions import BotoCoreError, ClientError

from token_exchange.core.environment import SettingError
from token_exchange.core.errors import Refusal
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.steps import Step

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class FriendlyGroup(click.Group):
    """Problems that the user can fix end in one message, not in a traceback."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # A character that the console cannot show is printed as its escape, whoever prints it.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        # These signals act like Ctrl-C, so that a command stops whatever it has started.
        endings = [ending for ending in signal.Signals if ending.name in ("SIGTERM", "SIGHUP")]
        previous = {ending: signal.signal(ending, signal.default_int_handler) for ending in endings}
        try:
            return super().invoke(ctx)
        except (ToolError, Refusal, SettingError, BotoCoreError, ClientError) as error:
            raise click.ClickException(_printable(str(error))) from None
        finally:
            for ending, handler in previous.items():
                signal.signal(ending, handler)


def show(text: str, err: bool = False) -> None:
    click.echo(_printable(text), err=err)


def _printable(text: str) -> str:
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
