"""An API in a Lambda function. API Gateway verifies the backend token before it calls this code."""

import json
from typing import Any

# The function sets the CORS headers itself, because a page in Haiilo's iframe may send
# `Origin: null`, and users report that API Gateway's own CORS feature does not accept that origin.
CORS = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Allow-Methods": "GET",
    # In the CORS standard, "*" covers every request header except Authorization.
    "Access-Control-Allow-Headers": "Authorization, *",
    "Access-Control-Max-Age": "7200",
}


def handler(event: dict[str, Any], context: object) -> dict[str, Any]:
    request = event["requestContext"]
    if request["http"]["method"] == "OPTIONS":
        return {"statusCode": 204, "headers": CORS, "body": ""}
    claims = request["authorizer"]["jwt"]["claims"]
    # Always take the tenant id from the token. A caller could put any id into a URL or a body.
    message = f"Hello, user {claims['sub']} of tenant {claims['tenant_id']}"
    return {
        "statusCode": 200,
        # Without no-store, a browser could show this response to the next user of the same profile.
        "headers": CORS | {"Content-Type": "application/json", "Cache-Control": "no-store"},
        "body": json.dumps({"message": message}),
    }
