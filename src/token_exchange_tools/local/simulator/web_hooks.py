"""Posts lifecycle events to the service, as Haiilo does."""

import time
from collections.abc import Callable

from token_exchange_tools.common.web import WebResponse, post_token


class WebHooks:
    def __init__(self, service_url: str, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._service_url = service_url
        # Maps a tenant id to the time of its last removal event, in whole seconds since 1970.
        self._removed_in: dict[str, int] = {}

    def send(self, kind: str, tenant_id: str, sign: Callable[[], str]) -> WebResponse:
        """Posts a lifecycle event to the service. `sign` creates the event's token.

        If an install and an uninstall have the same `iat`, the service ignores the install. After a
        removal, this method therefore delays the next event until it gets a later `iat`.
        """
        removes = kind in ("uninstall", "instance_remove")
        if not removes:
            time.sleep(max(0, self._removed_in.get(tenant_id, 0) + 1 - self._clock()))
        token = sign()
        if removes:
            self._removed_in[tenant_id] = int(self._clock())
        return post_token(f"{self._service_url}/lifecycle/{kind}", token)
