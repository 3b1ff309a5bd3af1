"""Tells the operator what a command has changed when an error or Ctrl-C stops it partway."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import click

from token_exchange.core.errors import Refusal
from token_exchange_tools.cli.output import show
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.audit_log import AuditLog
from token_exchange_tools.operations.stack.changes import subject_of
from token_exchange_tools.operations.stack.failures import RUN_AGAIN_LATER

_MAX_NAMED = 10
_WRITING_COMMANDS = {
    *(f"tenants {verb}" for verb in ("add", "allow", "block", "erase", "import", "move")),
    *("tenants pair", "tenants remove", "tenants unpair", "keys add", "keys forget"),
}

Changes = Sequence[Mapping[str, object]]  # The fields of each change's audit entry.


@contextmanager
def reporting_unfinished_work(audit_log: AuditLog) -> Iterator[None]:
    """Writes the audit log after a command. If the command raises, says what it has changed."""
    has_finished = False
    try:
        with audit_log:
            yield
            has_finished = True
    except BaseException as error:
        is_ctrl_c = isinstance(error, KeyboardInterrupt)
        if audit_log.command not in _WRITING_COMMANDS or not (is_ctrl_c or audit_log.entries):
            raise
        report = "\n".join(_report(audit_log, has_finished, is_ctrl_c))
        if not isinstance(error, ToolError | Refusal):
            show(report, err=True)
            raise
        cause = str(error).removesuffix(RUN_AGAIN_LATER).rstrip()
        raise ToolError(f"{cause}\n{report}") from None


def _report(audit_log: AuditLog, has_finished: bool, is_ctrl_c: bool) -> Iterator[str]:
    changes = audit_log.entries
    if not changes:
        yield "Nothing was changed."
        return
    if has_finished:
        yield "The command had already finished its work, so you need not run it again."
    else:
        yield from _describe(changes)
        if audit_log.command == "tenants pair":
            yield from _advice_after_pair(changes[-1])
        elif is_ctrl_c:
            yield f"To see the current state, run: token-exchange {_command_that_shows(changes)}"
            yield "To finish, run the same command again. That is safe."
        else:
            yield RUN_AGAIN_LATER
    if is_ctrl_c and audit_log.is_complete:  # Otherwise, the audit log has printed its own warning.
        yield "The audit log is complete."


def _describe(changes: Changes) -> Iterator[str]:
    yield "The command stopped partway."
    for in_doubt, verb in ((False, "was changed"), (True, "may or may not have been changed")):
        names = sorted({subject_of(c) for c in changes if bool(c.get("in_doubt")) == in_doubt})
        more = f", and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
        if names:
            yield f"This {verb}: {', '.join(names[:_MAX_NAMED])}{more}"


def _advice_after_pair(change: Mapping[str, object]) -> Iterator[str]:
    given = click.get_current_context().params
    flags = [name for name in ("replace", "enforce_on_first_use") if given.get(name)]
    words = [str(change["issuer"]), *(f"--{name.replace('_', '-')}" for name in flags)]
    if change.get("code_required", True):
        yield "If no code was printed, users may now be locked out by a code that nobody has seen."
    else:
        yield "The new code locks nobody out, because it is not required before its first use."
    yield f"To get a new code, run: token-exchange tenants pair {shlex.join(words)}"


def _command_that_shows(changes: Changes) -> str:
    last = changes[-1]
    if last.get("key_url"):
        return "keys list"
    if len({subject_of(change) for change in changes}) > 1 or not last.get("issuer"):
        return "tenants list"
    if last.get("tenant_id"):
        return shlex.join(["tenants", "show", str(last["tenant_id"])])
    return shlex.join(["tenants", "list", str(last["issuer"])])
