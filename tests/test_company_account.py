"""Tests the template's policy that lets a back end in a restricted AWS account read credentials."""

from fnmatch import fnmatchcase

from token_exchange.tenants.credentials import decrypt_credentials
from token_exchange_tools.local.simulator.haiilo import TENANT_ID
from token_exchange_tools.local.stack.template import properties_of


def test_the_credentials_policy_covers_its_reads_and_only_tenants(world, secrets_key_id):
    function = world.start_installed(SECRETS_KEY_ID=secrets_key_id)
    function.event("access_token")
    function.exchange()
    on_the_table, _ = properties_of("ReadCredentialsPolicy")["PolicyDocument"]["Statement"]
    [pattern] = on_the_table["Condition"]["ForAllValues:StringLike"]["dynamodb:LeadingKeys"]
    world.aws.calls.clear()

    assert decrypt_credentials(function.service.table, function.service.kms, TENANT_ID, None)

    read = {
        call.parameters["Key"]["pk"]["S"] for call in world.aws.calls if "Key" in call.parameters
    }
    stored = {item["pk"]["S"] for item in world.items()}
    assert {key for key in stored if fnmatchcase(key, pattern)} == read < stored
