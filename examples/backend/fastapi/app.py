"""A FastAPI API that counts each tenant's visits."""

import os
from collections import Counter
from typing import Annotated

from fastapi import Depends, FastAPI, Header, HTTPException
from fastapi.middleware.cors import CORSMiddleware

from token_exchange.backend import Refusal, TokenVerifier, VerifiedToken


def create_app(config=os.environ):
    audience = config.get("AUDIENCE", "plugin-backend")
    verifier = TokenVerifier(config["ISSUER"], audience, config.get("JWKS_URL"))
    visits = Counter()
    app = FastAPI()

    def signed_in(authorization: Annotated[str | None, Header()] = None):
        try:
            return verifier.verify(authorization)
        except Refusal as refusal:
            raise HTTPException(refusal.status, refusal.description) from None

    @app.middleware("http")
    async def forbid_caching(request, call_next):
        response = await call_next(request)
        # Without this header, a shared browser could show one user's response to the next user.
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.post("/visits")
    async def count_visit(caller: Annotated[VerifiedToken, Depends(signed_in)]):
        visits[caller.tenant_id] += 1
        return {"user": caller.user_id, "visits": visits[caller.tenant_id]}

    # Wrap the whole app. With app.add_middleware, a 500 response would have no CORS headers.
    return CORSMiddleware(
        app, allow_origins=["*"], allow_methods=["*"], allow_headers=["*"], max_age=7200
    )
