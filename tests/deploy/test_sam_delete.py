"""Compares examples/iam/deployer.json with the AWS calls that the real `sam delete` makes."""

from urllib.parse import parse_qsl

import urllib3

from tests.support.commands import ROOT, run
from tests.support.iam import arn, not_allowed
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.web_server import WebServer

STACK = "to-be-deleted"
S3_ACTIONS = {"HEAD": "GetObject", "GET": "GetObject", "PUT": "PutObject", "DELETE": "DeleteObject"}


def permission_for(request):
    """Returns the (action, resource) pair that IAM checks for a request."""
    service = request.headers["authorization"].split("/")[3]  # The signature names the service.
    if service == "cloudformation":
        fields = dict(parse_qsl(request.body.decode()))
        name = fields["StackName"].replace(STACK, "<STACK_NAME>")
        return f"cloudformation:{fields['Action']}", arn(service, f"stack/{name}/id")
    if service == "s3":
        return f"s3:{S3_ACTIONS[request.method]}", f"arn:aws:s3:::{request.path.lstrip('/')}"
    return f"{service}:{request.method}", "a resource that this test does not know"


def test_the_deployer_policy_allows_every_call_of_sam_delete(emulator):
    variables = emulator.process_environment()
    run("sam", "deploy", "--stack-name", STACK, cwd=ROOT, env=variables)
    calls = set()

    def record_and_forward(request):
        calls.add(permission_for(request))
        response = urllib3.request(
            request.method,
            emulator.url + request.target,
            body=request.body,
            headers=request.headers,
        )
        return WebResponse(response.status, response.data)

    with WebServer(record_and_forward) as proxy:
        variables["AWS_ENDPOINT_URL"] = proxy.url
        output = run(
            "sam", "delete", "--stack-name", STACK, "--no-prompts", cwd=ROOT, env=variables
        )

    assert "Deleted successfully" in output
    assert ("cloudformation:DeleteStack", arn("cloudformation", "stack/<STACK_NAME>/id")) in calls
    assert not_allowed("deployer", calls) == set()
