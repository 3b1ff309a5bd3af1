"""Shows the traceback when the service hits a bug on the local stack."""

import sys
import traceback

from token_exchange.core.request_log import RequestLog


class LocalRequestLog(RequestLog):
    """A request log that also prints each unexpected error to the standard error stream.

    The pytest fixtures keep no log file, so this is how the cause reaches a failed test's output.
    """

    def log_unexpected_error(self, error: Exception, request_id: str) -> None:
        super().log_unexpected_error(error, request_id)
        sys.stderr.write(
            f"The token exchange service hit a bug in request {request_id}.\n"
            "Traceback (most recent call last):\n"
            + "".join(traceback.format_tb(error.__traceback__))
            + f"{type(error).__name__} (its message is left out, because it could quote a token)\n"
        )
