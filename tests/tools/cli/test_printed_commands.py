"""Tests that a suggested command acts on the stack, region and profile that were asked about."""

import json
import re
import shlex
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.commands import cli_json, run_cli
from token_exchange_tools.cli.printed_commands import commands_for, with_stack_options
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.local.stack.emulator import REGION

NEW_URL = "https://new.example"
PROFILE = "Ann's laptop"
OPTIONS = ["--stack", "prod", "--region", REGION, "--profile", PROFILE]
ODD_IDS = [
    "-x",
    'it\'s "quoted" \\',
    "a && token-exchange tenants list",
]


@pytest.fixture
def env(env, tmp_path):
    keys = "aws_access_key_id = emulated\naws_secret_access_key = emulated"
    (tmp_path / "config").write_text(f'[profile "{PROFILE}"]\n{keys}\n')
    return env | {"AWS_CONFIG_FILE": str(tmp_path / "config")}


@pytest.fixture
def function(world):
    return world.start_installed(INSTALLATION_CACHE_SECONDS=0)


@pytest.fixture
def paste(named_stack):
    """Returns a function that runs the commands after "run: ", and checks their options."""

    def paste(text):
        commands = [[]]
        for word in shlex.split(text.partition("run: ")[2]):
            commands.append([]) if word == "&&" else commands[-1].append(word)
        for program, *arguments in commands:
            assert program == "token-exchange"
            assert arguments[arguments.index("--stack") :][:6] == OPTIONS
            result = run_cli(*arguments, env=named_stack.env)
            assert result.exit_code == 0, result.output

    return paste


def refusals(function, named_stack, *flags):
    named_stack.add_log_lines(function.log.getvalue().splitlines(), time.time())
    return run_cli("refusals", *OPTIONS, *flags, env=named_stack.env).stdout


@pytest.mark.parametrize("tenant_id", ODD_IDS)
def test_a_chain_of_commands_works_for_any_tenant_id(function, named_stack, paste, tenant_id):
    who = {"tenant_id": tenant_id, "tenant_url": NEW_URL}
    function.exchange(**who)

    [group] = json.loads(refusals(function, named_stack, "--json"))["refusals"]
    paste(group["next_step"])

    assert group["tenant_id"] == tenant_id
    assert function.exchange(**who).verdict == "200"


@pytest.mark.parametrize("tenant_id", ["-x", "a: token-exchange refusals $(b)", "long" * 26])
@pytest.mark.parametrize("source", ["cause", "inspect"])
def test_the_services_own_advice_works(function, world, named_stack, paste, tenant_id, source):
    function.exchange(tenant_id=tenant_id)
    if source == "cause":
        text = re.search("  cause .*", refusals(function, named_stack))[0]
    else:
        token = world.signer(tenant_id=tenant_id).token("init")
        text = run_cli("inspect", token, *OPTIONS, env=named_stack.env).stdout

    paste(text)

    assert function.exchange(tenant_id=tenant_id).verdict == "200"


PIECES = [": token-exchange refusals", " && token-exchange doctor", "'tenants show'", "--json"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*PIECES, *"'\"` \\-;a", "$(b)"]), min_size=1).map("".join))
def test_no_tenant_id_changes_what_a_command_means(tenant_id):
    advice = f"To remove it, run: token-exchange tenants remove {shlex.quote(tenant_id)}"
    with commands_for(*OPTIONS[1::2]):
        printed = with_stack_options(f"The tenant {tenant_id} is unconfirmed. {advice}")

    words = shlex.split(printed.partition("To remove it, run: token-exchange tenants remove")[2])
    assert words == ([*OPTIONS, "--", tenant_id] if tenant_id[0] == "-" else [tenant_id, *OPTIONS])


def test_errors_results_and_warnings_name_the_stack(named_stack):
    for arguments in (["show", TENANT_ID], ["block", NEW_URL], ["pair", TENANT_URL]):
        said = run_cli("tenants", *arguments, *OPTIONS, env=named_stack.env).output

        assert f"tenants list {shlex.join(OPTIONS)}" in said


def test_the_options_end_with_their_command(named_stack, env):
    cli_json("tenants", "waiting", *OPTIONS, env=named_stack.env)

    assert run_cli("tenants", "waiting", env=env).stdout.endswith("token-exchange refusals\n")


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("Run 'tenants pair --replace'.", "Run 'tenants pair --replace --stack a --profile b'."),
        ("Run `keys add URL` first.", "Run `keys add URL --stack a --profile b` first."),
        ("Use 'doctor --stack'.", "Use 'doctor --stack a --profile b'."),
        (
            "Use 'token-exchange tenants pair https://[::1]'.",
            "Use `token-exchange tenants pair 'https://[::1]' --stack a --profile b`.",
        ),
        ("Run `aws sso login`.", "Run `aws sso login --profile b`."),
        ("It was not written by 'tenants export'.", None),
        ("yes  https://a.example  token-exchange tenants list  allowed", None),
    ],
)
def test_short_forms_get_the_options_and_other_text_is_unchanged(monkeypatch, text, printed):
    monkeypatch.setattr("os.environ", {})
    with commands_for("a", None, "b"):
        assert with_stack_options(text) == (printed or text)


@pytest.mark.parametrize(
    ("stack", "variables", "options"),
    [
        ("a", {"AWS_REGION": "r", "AWS_PROFILE": "p"}, " --stack a --region r --profile p"),
        ("a", {"AWS_ACCESS_KEY_ID": "emulated", "AWS_PROFILE": "unused"}, " --stack a"),
        (None, {"AWS_REGION": "r", "AWS_PROFILE": "p"}, ""),
        ("", {"TOKEN_EXCHANGE_STACK": "another"}, " --stack ''"),
    ],
    ids=["environment", "access key", "local stack", "local stack despite the variable"],
)
def test_what_the_environment_chose_is_repeated(monkeypatch, stack, variables, options):
    monkeypatch.setattr("os.environ", variables)
    text = "See: token-exchange tenants list"
    with commands_for(stack, None, None):
        assert with_stack_options(text) == text + options
