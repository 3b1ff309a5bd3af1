"""A Flask API that counts each tenant's visits."""

import os
from collections import Counter

from flask import Flask, g, request
from flask_cors import CORS

from token_exchange.backend import Refusal, TokenVerifier


def create_app(config=os.environ):
    audience = config.get("AUDIENCE", "plugin-backend")
    verifier = TokenVerifier(config["ISSUER"], audience, config.get("JWKS_URL"))
    visits = Counter()
    app = Flask(__name__)
    CORS(app, send_wildcard=True, max_age=7200)

    @app.before_request
    def require_sign_in():
        # A browser sends its CORS preflight request without a token, so do not refuse it.
        if request.method == "OPTIONS":
            return "", 204
        try:
            g.caller = verifier.verify(request.headers.get("Authorization"))
        except Refusal as refusal:
            return {"detail": refusal.description}, refusal.status

    @app.after_request
    def forbid_caching(response):
        # Without this header, a shared browser could show one user's response to the next user.
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.post("/visits")
    def count_visit():
        visits[g.caller.tenant_id] += 1
        return {"user": g.caller.user_id, "visits": visits[g.caller.tenant_id]}

    return app
