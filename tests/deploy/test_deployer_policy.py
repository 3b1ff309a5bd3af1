"""Compares examples/iam/deployer.json with the resources in template.yaml."""

from tests.support.cloudformation import transformed
from tests.support.iam import arn, calls_on, not_allowed

ROLE = "arn:aws:iam::<ACCOUNT_ID>:role/<STACK_NAME>-FunctionRole-1A"
FUNCTION = arn("lambda", "function:<STACK_NAME>-Function-1A")
GATEWAY = "arn:aws:apigateway:<REGION>::"
# This gives each resource type's ARN, and the actions that create and delete it. `{}` stands for
# the name that CloudFormation generates: the stack's name, the logical id and a random suffix.
RESOURCE_TYPES = {
    "ApiGatewayV2::Api": (f"{GATEWAY}/apis/id", "apigateway", "POST PUT DELETE"),
    "ApiGatewayV2::Stage": (f"{GATEWAY}/apis/id/stages", "apigateway", "POST PATCH DELETE"),
    "ApiGatewayV2::DomainName": (f"{GATEWAY}/domainnames", "apigateway", "POST"),
    "ApiGatewayV2::ApiMapping": (
        f"{GATEWAY}/domainnames/<DOMAIN_NAME>/apimappings",
        "apigateway",
        "POST DELETE",
    ),
    "CloudWatch::Alarm": (
        arn("cloudwatch", "alarm:{}"),
        "cloudwatch",
        "PutMetricAlarm DeleteAlarms",
    ),
    "CloudWatch::Dashboard": (
        "arn:aws:cloudwatch::<ACCOUNT_ID>:dashboard/{}",
        "cloudwatch",
        "PutDashboard DeleteDashboards",
    ),
    "DynamoDB::Table": (arn("dynamodb", "table/{}"), "dynamodb", "CreateTable DeleteTable"),
    "Events::Rule": (arn("events", "rule/{}"), "events", "PutRule DeleteRule"),
    "IAM::ManagedPolicy": (
        "arn:aws:iam::<ACCOUNT_ID>:policy/{}",
        "iam",
        "CreatePolicy DeletePolicy",
    ),
    "IAM::Policy": (ROLE, "iam", "PutRolePolicy DeleteRolePolicy"),
    "IAM::Role": ("arn:aws:iam::<ACCOUNT_ID>:role/{}", "iam", "CreateRole PassRole DeleteRole"),
    "KMS::Key": (arn("kms", "key/id"), "kms", "CreateKey ScheduleKeyDeletion"),
    "Lambda::Function": (arn("lambda", "function:{}"), "lambda", "CreateFunction DeleteFunction"),
    "Lambda::Permission": (FUNCTION, "lambda", "AddPermission RemovePermission"),
    "Logs::LogGroup": (arn("logs", "log-group:{}:*"), "logs", "CreateLogGroup DeleteLogGroup"),
    "Logs::MetricFilter": (
        arn("logs", "log-group:<STACK_NAME>-LogGroup-1A:*"),
        "logs",
        "PutMetricFilter DeleteMetricFilter",
    ),
}


def test_the_deployer_policy_can_create_and_delete_every_resource_in_the_template():
    calls = set()
    for logical_id, resource in transformed().items():
        name = f"<STACK_NAME>-{logical_id}-1A"
        if resource["Type"] == "AWS::Logs::LogGroup" and "LogGroupName" in resource["Properties"]:
            pattern = resource["Properties"]["LogGroupName"]["Fn::Sub"]
            name = pattern.replace("${AWS::StackName}", "<STACK_NAME>")
        resource_arn, service, actions = RESOURCE_TYPES[resource["Type"].removeprefix("AWS::")]
        calls |= calls_on(resource_arn.format(name), service, actions)

    assert not_allowed("deployer", calls) == set()


def test_the_deployer_policy_allows_the_calls_of_doctor_in_the_example_workflow():
    calls = calls_on(FUNCTION, "lambda", "GetFunctionConfiguration InvokeFunction")
    calls.add(("cloudformation:DescribeStacks", arn("cloudformation", "stack/<STACK_NAME>/id")))

    assert not_allowed("deployer", calls) == set()
