"""How commands are listed, and how they end."""

import io
import signal
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import click
from botocore.exceptions import BotoCoreError, ClientError

from token_exchange.core.environment import SettingError
from token_exchange.core.errors import Refusal
from token_exchange_tools.cli.output import printable
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.failures import RUN_AGAIN, AwsFailure


class Group(click.Group):
    """Lists its commands with their whole summaries, which click would cut off."""

    def __init__(self, headings: Mapping[str, Iterable[str]] | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._headings = headings

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, names in (self._headings or {"Commands": self.list_commands(ctx)}).items():
            with formatter.section(heading):
                formatter.write_dl([(n, self.commands[n].get_short_help_str(200)) for n in names])


class MainGroup(Group):
    """Problems that the user can fix end in one message, not in a traceback."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # A character that the console cannot show is printed as its escape, whoever prints it.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().main(*arguments, **options)
        except OSError as error:  # Here, because printing the help can fail too.
            place = error.filename or "a file or stream"
            sys.exit(printable(f"Error: Cannot use {place}: {error.strerror or error}."))

    def invoke(self, ctx: click.Context) -> Any:
        # These signals act like Ctrl-C, so that a command stops whatever it has started.
        endings = [ending for ending in signal.Signals if ending.name in ("SIGTERM", "SIGHUP")]
        previous = {ending: signal.signal(ending, signal.default_int_handler) for ending in endings}
        try:
            return super().invoke(ctx)
        except AwsFailure as failure:
            raise click.ClickException(printable(f"{failure}\n{RUN_AGAIN}")) from None
        except (ToolError, Refusal, SettingError, BotoCoreError, ClientError) as error:
            raise click.ClickException(printable(str(error))) from None
        finally:
            for ending, handler in previous.items():
                signal.signal(ending, handler)
