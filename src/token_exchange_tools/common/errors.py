"""Defines the errors that the tools print as a message, without a traceback."""

from collections.abc import Iterable


class ToolError(Exception):
    """A problem that the user can fix. The message says what happened and what to do."""


def missing_tools_message(modules: Iterable[str]) -> str:
    return (
        f"token-exchange needs modules that are not installed: {', '.join(modules)}. "
        "Install the package again with its [tools] extra, as in: "
        "pip install 'path/to/haiilo-token-exchange[tools]'"
    )
