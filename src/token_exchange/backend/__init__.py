"""The public Python API for a plug-in's back end. The Lambda function never imports this package.

This code runs in a process that we do not control. It must change nothing outside its own calls,
never delay the process's exit, and keep working after a fork and after the main thread has ended.
"""

from token_exchange.backend.credentials import read_api_credentials
from token_exchange.backend.verifier import TokenVerifier, VerifiedToken
from token_exchange.core.errors import Outage, Refusal
from token_exchange.core.errors import Reason as Reason
from token_exchange.haiilo.messages import ApiCredentials

__all__ = [
    "ApiCredentials",
    "Outage",
    "Refusal",
    "TokenVerifier",
    "VerifiedToken",
    "read_api_credentials",
]
