"""Records on which days the admin API has changed a URL's access rule.

The admin API's audit entries are among the function's other log entries, and a search of the whole
log can take minutes. With these records, `tenants history` searches only the days that matter.
"""

from collections.abc import Iterator

from token_exchange.aws.table import Table, Write, hashed

_DAY_SECONDS = 86_400
_KEEP_DAYS = 732  # This is one day more than the longest LogRetentionDays.
# A log entry's time differs slightly from its change's time, so it can fall on a neighbouring day.
_MARGIN_SECONDS = 3600


def change_day_write(tenant_url: str, now: float) -> Write:
    day = int(now // _DAY_SECONDS)
    expires_at = (day + _KEEP_DAYS) * _DAY_SECONDS
    return Write({"pk": _partition(tenant_url), "sk": f"day#{day}", "expires_at": expires_at})


def periods_with_changes(table: Table, tenant_url: str) -> Iterator[tuple[int, int]]:
    """Yields the start and the end of each period in which the log has an entry about the URL."""
    for item in table.query(_partition(tenant_url)):
        midnight = int(item["sk"].removeprefix("day#")) * _DAY_SECONDS
        yield midnight - _MARGIN_SECONDS, midnight + _DAY_SECONDS + _MARGIN_SECONDS


def _partition(tenant_url: str) -> str:
    return f"admin#{hashed(tenant_url)}"
