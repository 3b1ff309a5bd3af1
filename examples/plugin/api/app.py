"""The plug-in's own API. API Gateway has checked the token before this runs."""

from typing import Any


def handler(event: dict[str, Any], context: object) -> dict[str, str]:
    claims = event["requestContext"]["authorizer"]["jwt"]["claims"]
    # Take the tenant from the token, never from the request: it keeps your customers apart.
    return {"message": f"Hello, user {claims['sub']} of tenant {claims['tenant_id']}"}
