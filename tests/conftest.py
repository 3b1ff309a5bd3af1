import functools
import os
import signal

import pytest
import trustme
from botocore.loaders import JSONFileLoader
from hypothesis import HealthCheck, settings

from tests.support.aws_proxy import AwsProxy
from tests.support.named_stack import NamedStack
from tests.support.patience import stretch_time_limits_in_every_thread
from tests.support.world import World, shared_emulator
from token_exchange_tools.local.simulator.key_host import KeyHost

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

stretch_time_limits_in_every_thread()

# Each CLI command makes a new botocore session, which parses the descriptions of AWS's APIs again.
# Parsing them only once for each process saves much of the tests' time.
JSONFileLoader.load_file = staticmethod(functools.cache(JSONFileLoader().load_file))

# A shell starts a background job with SIGINT ignored. The processes that tests start would inherit
# that, and the tests of Ctrl-C could not interrupt them.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def emulator():
    return shared_emulator()


@pytest.fixture(scope="session")
def signing_key_id(emulator):
    return emulator.create_key()


@pytest.fixture(scope="session")
def secrets_key_id(emulator):
    return emulator.create_key("SecretsKey")


@pytest.fixture(scope="session")
def authority():
    return trustme.CA()


@pytest.fixture
def world(emulator, signing_key_id, authority, tmp_path):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with AwsProxy(emulator.url) as aws, KeyHost(authority) as key_host:
        yield World(emulator, aws, key_host, tmp_path / "ca.pem", signing_key_id)


@pytest.fixture
def function(world):
    """Returns a Lambda instance with default settings, whose tenant has installed the plug-in."""
    return world.start_installed()


@pytest.fixture
def foreign_host(authority):
    """Yields a key host that has a trusted TLS certificate but is not on the whitelist."""
    with KeyHost(authority) as host:
        yield host


@pytest.fixture
def env(world, secrets_key_id):
    """Returns the environment variables that point the CLI at this test's table."""
    no_account = dict.fromkeys([name for name in os.environ if name.startswith("AWS_")])
    settings = world.process_environment(SECRETS_KEY_ID=secrets_key_id)
    return no_account | settings | {"TOKEN_EXCHANGE_STACK": None}


@pytest.fixture
def named_stack(world, env):
    with NamedStack(world, env) as stack:
        yield stack
