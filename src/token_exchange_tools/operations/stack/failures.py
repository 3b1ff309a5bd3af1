"""Turns a failed AWS call into a message that tells the operator what happened and what to do.

The messages include AWS's own text. The function's HTTP responses omit that text, because it names
accounts and roles.
"""

from collections.abc import Mapping
from typing import Any

import botocore
from botocore import exceptions

from token_exchange_tools.common.errors import ToolError

DENIED = ("AccessDenied", "AccessDeniedException")
RUN_AGAIN_LATER = "Run this again once the problem above is solved: that is safe."
_EXPIRED = ("ExpiredToken", "ExpiredTokenException")
_INVALID = (
    "IncompleteSignature",
    "IncompleteSignatureException",
    "InvalidClientTokenId",
    "InvalidSignatureException",
    "SignatureDoesNotMatch",
    "UnrecognizedClientException",
)
_THROTTLED = (
    "ProvisionedThroughputExceededException",
    "RequestLimitExceeded",
    "Throttling",
    "ThrottlingException",
    "TooManyRequestsException",
)
# DynamoDB gives these reasons when it cancels a transaction because of throttling.
_THROTTLED_ITEM = ("ProvisionedThroughputExceeded", "ThrottlingError")
_NETWORK_ERRORS = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.ChecksumError,
)
_ITEM_ACTIONS = {"Put": "PutItem", "Delete": "DeleteItem", "ConditionCheck": "ConditionCheckItem"}
_SIGN_IN_AGAIN = "Your AWS credentials have expired. Sign in with `aws login` or `aws sso login`."
# botocore supports `aws login` from version 1.41. Older versions ignore such a profile's session.
SUPPORTS_AWS_LOGIN = hasattr(exceptions, "LoginError")


class AwsFailure(ToolError):
    """An AWS call by the CLI failed. `is_temporary` says whether a retry can help.

    Do not make this a subclass of `Outage`, the service's own exception for such failures. The
    service's code ignores an `Outage` in some places, which would hide the failure from the
    operator.
    """

    def __init__(self, message: str, code: str = "", is_temporary: bool = False) -> None:
        super().__init__(message)
        self.code, self.is_temporary = code, is_temporary


def explained(error: Exception, action: str, parameters: Mapping[str, Any]) -> AwsFailure:
    """Converts an exception from the AWS SDK to an AwsFailure with a message for the operator.

    `action` is the IAM name of the failed call, such as dynamodb:GetItem.
    """
    if problem := credentials_problem(error):
        return AwsFailure(f"{problem}\n{error}")
    if not isinstance(error, exceptions.ClientError):
        # A retry cannot fix a certificate error, which usually comes from a proxy or a missing CA.
        is_temporary = isinstance(error, _NETWORK_ERRORS) and "CERTIFICATE_VERIFY" not in str(error)
        return AwsFailure(f"{action} failed ({type(error).__name__}): {error}", "", is_temporary)

    details = error.response.get("Error", {})
    code, message = details.get("Code", ""), details.get("Message", "")
    if error.operation_name.startswith("AssumeRole"):
        # The SDK failed while assuming the AWS profile's role, before it made our call. So name the
        # STS call in the message.
        action, parameters = f"sts:{error.operation_name}", {}
    is_throttled = code in _THROTTLED or is_throttled_transaction(error)
    cause = (
        f"{action} was throttled." if is_throttled else _cause_of(code, message, action, parameters)
    )
    status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return AwsFailure(
        f"{cause}\nAWS says: {code}: {message}",
        code,
        is_temporary=is_throttled or status == 429 or status >= 500,
    )


def is_throttled_transaction(error: exceptions.ClientError) -> bool:
    reasons = error.response.get("CancellationReasons", ())
    return any(reason.get("Code") in _THROTTLED_ITEM for reason in reasons)


def no_answer_from(service: str, is_temporary: bool = False) -> AwsFailure:
    return AwsFailure(f"AWS ({service}) did not answer in time.", is_temporary=is_temporary)


def credentials_problem(error: Exception) -> str | None:
    """Returns advice if the SDK raised this error because it could not get credentials."""
    if SUPPORTS_AWS_LOGIN and isinstance(error, exceptions.LoginError):
        if isinstance(error, exceptions.LoginInsufficientPermissions):
            return "Access denied: your AWS sign-in needs the permission signin:CreateOAuth2Token."
        return "Your AWS sign-in has expired or is missing. Run `aws login`."
    match error:
        case exceptions.SSOError() | exceptions.TokenRetrievalError():
            return "Your AWS sign-in has expired. Run `aws sso login`."
        case exceptions.NoCredentialsError() if not SUPPORTS_AWS_LOGIN:
            return (
                "No AWS credentials were found. Name a profile with --profile. A profile made by "
                f"`aws login` needs botocore 1.41 or later, but this is {botocore.__version__}. "
                "To get it, install the CLI in an environment of its own, from the checkout: "
                "pipx install --force '.[tools]'"
            )
        case exceptions.NoCredentialsError():
            return (
                "No AWS credentials were found. Run `aws login`, or name a profile with --profile."
            )
        case exceptions.MissingDependencyException():
            return (
                "This AWS profile needs a package that the CLI's [tools] extra installs. "
                "Reinstall the CLI from the checkout: pipx install --force '.[tools]'"
            )
    return _SIGN_IN_AGAIN if "credentials are still expired" in str(error) else None


def _cause_of(code: str, message: str, action: str, parameters: Mapping[str, Any]) -> str:
    if code in _EXPIRED:
        return _SIGN_IN_AGAIN
    if code == "RequestExpired" or message.startswith(("Signature expired", "Signature not yet")):
        return "AWS rejected the request because this computer's clock is wrong. Set the clock."
    if code in _INVALID:
        return (
            "Your AWS credentials are not valid. Check --profile and the AWS_ environment "
            "variables, and that the region is enabled in your account."
        )
    if code in DENIED:
        permissions = _permissions_for(action, parameters)
        return f"Access denied: your AWS credentials need the permission {permissions}."
    return f"{action} failed."


def _permissions_for(action: str, parameters: Mapping[str, Any]) -> str:
    # IAM has no permission for a transaction as a whole. It checks each item's action instead.
    parts = {_ITEM_ACTIONS[kind] for item in parameters.get("TransactItems", ()) for kind in item}
    if parts:
        return ", ".join(f"dynamodb:{part}" for part in sorted(parts))
    return "lambda:InvokeFunction" if action == "lambda:Invoke" else action
