"""A Django view decorator that verifies the backend token."""

from functools import cache, wraps

from django.conf import settings
from django.http import JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt

from token_exchange.backend import Refusal, TokenVerifier

# Requests must share a verifier, or each request would fetch the public keys again.
shared_verifier = cache(TokenVerifier)


def signed_in(view):
    """Calls the view with the verified token as its second argument."""

    @never_cache  # Otherwise a shared browser could show one user's response to the next user.
    @csrf_exempt  # CSRF attacks rely on cookies, and these views do not use cookies.
    @wraps(view)
    def verify_and_call(request, *args, **kwargs):
        verifier = shared_verifier(settings.ISSUER, settings.AUDIENCE, settings.JWKS_URL)
        try:
            caller = verifier.verify(request.headers.get("Authorization"))
        except Refusal as refusal:
            return JsonResponse({"detail": refusal.description}, status=refusal.status)
        return view(request, caller, *args, **kwargs)

    return verify_and_call
