"""Exports the tenants, access rules and tombstones to a file, and reads such a file."""

from collections.abc import Iterator
from pathlib import Path

from token_exchange.aws.table import Item
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.files import STREAM, file_to_write, name_of, read_file, write_file
from token_exchange_tools.operations.stack.batches import Progress
from token_exchange_tools.operations.stack.failures import AwsFailure
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.items import items_to_export
from token_exchange_tools.operations.tenants.backup_file import (
    Backup,
    as_text,
    is_export_or_empty,
    parse_backup,
)

MAX_MEBIBYTES = 256


def export_tenants(operator: Operator, file: str | Path, progress: Progress) -> Backup:
    _check_replaceable(file)
    items = list(_read_items(operator, progress))
    data = as_text(items, operator.clock(), operator.settings.resources.secrets_key_id).encode()
    try:
        # Parse the export before writing it, to be sure that it can be imported later.
        backup = parse_backup(data)
    except ValueError as error:
        raise ToolError(f"Nothing was exported: the table {error}.") from None
    _check_replaceable(file)  # Another program may have created the file during a long export.
    write_file(file, data)
    if len(data) > MAX_MEBIBYTES * 2**20:
        raise ToolError(f"The export was written, but an import reads at most {MAX_MEBIBYTES} MiB.")
    return backup


def read_backup(file: str | Path) -> Backup:
    try:
        return parse_backup(read_file(file, MAX_MEBIBYTES))
    except ValueError as error:
        raise ToolError(f"{name_of(file)} {error}. Nothing was imported.") from None


def _check_replaceable(file: str | Path) -> None:
    """Raises if `file` exists and is neither empty nor an earlier export."""
    if file == STREAM or not (target := file_to_write(file)).exists():
        return
    if not is_export_or_empty(read_file(target, MAX_MEBIBYTES)):
        raise ToolError(
            f"{file} exists and is not a complete export, so it was not overwritten. "
            "Choose another name, or delete that file first."
        )


def _read_items(operator: Operator, progress: Progress) -> Iterator[Item]:
    try:
        for item in items_to_export(operator):
            yield item
            progress()
    except AwsFailure as refused:
        if refused.code != "ResourceNotFoundException":
            raise
        raise ToolError(
            f"There is no table {operator.table.name} in this region, or it is not ready yet."
        ) from None
