"""Tests the plain CloudFormation that SAM's translator makes of the templates."""

import re

from tests.support.cloudformation import resolve, transformed
from token_exchange_tools.local.stack.template import load_template

BOUNDARY = "arn:aws:iam::111122223333:policy/company/boundary"


def test_the_gateway_answers_cors_only_for_a_list_of_origins():
    def cors_for(**parameters):
        body = transformed(**parameters)["Api"]["Properties"]["Body"]
        return resolve([body["x-amazon-apigateway-cors"]], **parameters)

    [listed] = cors_for(PluginOrigins="https://a.example, http://localhost:5173")

    assert cors_for() == []
    assert listed["allowOrigins"] == ["https://a.example", "http://localhost:5173"]
    assert listed["allowHeaders"] == ["Authorization", "Content-Type", "*"]


def test_the_example_api_is_not_deployed_without_its_authorizer():
    api = transformed("examples/plugin/api/template.yaml")["Api"]["Properties"]

    assert api["FailOnWarnings"] is True
    assert api["Body"]["paths"]["/hello"]["get"]["security"] == [{"BackendToken": []}]


def boundaries(**parameters):
    roles = [r for r in transformed(**parameters).values() if r["Type"] == "AWS::IAM::Role"]
    return {resolve(r["Properties"], **parameters).get("PermissionsBoundary") for r in roles}


def test_every_role_has_the_boundary_if_there_is_one():
    everything = {"ApiAccess": "true", "EventBusName": "default"}
    pattern = load_template()["Parameters"]["PermissionsBoundaryArn"]["AllowedPattern"]

    assert boundaries(PermissionsBoundaryArn=BOUNDARY, **everything) == {BOUNDARY}
    assert boundaries() == {None}
    assert [bool(re.fullmatch(pattern, value)) for value in (BOUNDARY, "boundary")] == [True, False]
