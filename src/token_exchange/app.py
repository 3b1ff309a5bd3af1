"""The Lambda function. Importing it reads the settings, so a bad one stops the start-up."""

import gc

# Starting makes many objects and almost no garbage, so collecting would only delay it.
gc.disable()
try:
    import os
    import sys
    from functools import partial
    from typing import Any

    import boto3

    from token_exchange.aws.calls import CLIENT_CONFIG
    from token_exchange.core.audit import Audit
    from token_exchange.handler import handle
    from token_exchange.service import build_service
    from token_exchange.settings import load_settings

    _service = build_service(
        load_settings(os.environ),
        partial(boto3.Session().client, config=CLIENT_CONFIG),
        Audit(os.environ.get("POWERTOOLS_SERVICE_NAME") or "token-exchange", sys.stdout),
    )
    gc.freeze()
finally:
    gc.enable()


def handler(event: dict[str, Any], context: object) -> dict[str, Any]:
    return handle(_service, event, context)
