"""Says how long a back end may cache the public keys that the service publishes.

A rotation of the signing key relies on these times.
"""

# How long a downloaded JWKS is used before it is refreshed. This equals the max-age in the JWKS's
# Cache-Control header.
FRESH_SECONDS = 300
# If the refresh keeps failing, the cached keys stay in use for this much extra time.
STALE_SECONDS = 86_400
# The pauses before the next download: after one that lacked a token's key, and after a failed one.
NEW_KID_PAUSE_SECONDS = 2
OUTAGE_PAUSE_SECONDS = 30
