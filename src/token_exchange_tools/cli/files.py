"""The files and streams that commands read and write."""

import sys
from typing import BinaryIO

from token_exchange_tools.common.errors import ToolError


def standard_input() -> BinaryIO:
    if sys.stdin is None:
        raise ToolError("Standard input is closed.")
    return sys.stdin.buffer
