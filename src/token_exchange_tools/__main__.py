"""The entry point of the `token-exchange` CLI."""

import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import NoReturn

from token_exchange_tools.common.errors import missing_tools_message


def main() -> None:
    missing = [name for name in ("click", "idna", "trustme", "yaml") if not find_spec(name)]
    if missing:
        sys.exit(missing_tools_message(missing))
    from token_exchange_tools.cli import cli

    try:
        cli(prog_name="token-exchange")
    except SystemExit as exit_request:
        _exit_at_once(exit_request.code)


def _exit_at_once(status: str | int | None) -> NoReturn:
    """Exits without waiting for background threads.

    A normal exit waits for every thread. If an AWS call hangs in a thread, the CLI would then keep
    running after the user has pressed Ctrl-C.
    """
    if isinstance(status, str):
        with suppress(OSError):
            print(status, file=sys.stderr)
        status = 1
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError):
            stream.flush()
    os._exit(status or 0)


if __name__ == "__main__":
    main()
