"""The back end of the example plug-in, "Team notes".

Send events to /events with a rule whose pattern is the stack's `EventPattern` output. A wider rule
also matches your other plug-ins' uninstalls, which would delete the data of this plug-in's tenants.
"""

import os
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import Body, Depends, FastAPI, Header, HTTPException, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.security import HTTPBasic, HTTPBasicCredentials
from store import Store

from token_exchange.backend import Refusal, TokenVerifier, VerifiedToken


@asynccontextmanager
async def read_configuration(api: FastAPI) -> AsyncIterator[None]:
    """Reads the environment at start-up and not at import, so that a test can set it first."""
    audience = os.environ.get("AUDIENCE", "plugin-backend")
    api.state.verifier = TokenVerifier(os.environ["ISSUER"], audience, os.environ.get("JWKS_URL"))
    api.state.store = Store(os.environ.get("NOTES_DB", "notes.db"))
    api.state.events_password = os.environ["EVENTS_PASSWORD"].encode()
    yield


api = FastAPI(lifespan=read_configuration)
# Allow any origin, because a page in Haiilo's iframe may send `Origin: null`. Wrap the whole API:
# with api.add_middleware, a 500 response would have no CORS headers.
app = CORSMiddleware(api, allow_origins=["*"], allow_methods=["*"], allow_headers=["*"])


@api.middleware("http")
async def forbid_caching(
    request: Request, call_next: Callable[[Request], Awaitable[Response]]
) -> Response:
    # A browser's cache ignores the token, so it could show one user's notes to the next user.
    response = await call_next(request)
    response.headers["Cache-Control"] = "no-store"
    return response


def signed_in(authorization: Annotated[str | None, Header()] = None) -> VerifiedToken:
    try:
        return api.state.verifier.verify(authorization)
    except Refusal as refusal:  # The status is 401 for a bad token, and 503 for an outage.
        raise HTTPException(refusal.status, refusal.description) from None


Caller = Annotated[VerifiedToken, Depends(signed_in)]


@api.get("/notes")
def list_notes(caller: Caller) -> list[dict[str, Any]]:
    # Always take the tenant id from the token. A caller could put any id into a URL or a body.
    return api.state.store.notes(caller.tenant_id, caller.user_id)


@api.post("/notes")
def add_note(
    caller: Caller, text: Annotated[str, Body(embed=True, min_length=1, max_length=500)]
) -> list[dict[str, Any]]:
    author = caller.claims.get("ctx.userName", "Someone")
    api.state.store.add(caller.tenant_id, caller.user_id, author, text)
    return list_notes(caller)


@api.delete("/notes/{note_id}")
def delete_note(caller: Caller, note_id: str) -> list[dict[str, Any]]:
    if not api.state.store.delete(caller.tenant_id, caller.user_id, note_id):
        raise HTTPException(404, "The note does not exist, or you may not delete it.")
    return list_notes(caller)


def require_events_password(sender: Annotated[HTTPBasicCredentials, Depends(HTTPBasic())]) -> None:
    # EventBridge does not sign events. Without a password, anyone could have a tenant deleted.
    password = sender.password.encode()
    if not (password and secrets.compare_digest(password, api.state.events_password)):
        raise HTTPException(401)


@api.post("/events", status_code=204, dependencies=[Depends(require_events_password)])
def receive_event(detail: Annotated[dict[str, Any], Body(embed=True)]) -> None:
    store = api.state.store
    store.record_event(detail["tenant_id"], detail["sequence"], detail["tenant_installed"])
