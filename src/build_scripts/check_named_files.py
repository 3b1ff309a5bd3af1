"""Checks that src/config/ has every file that a stack will name after the next `sam deploy`.

A stack keeps the parameters of earlier deployments, so it can name a file that this clone lacks.
The deployment would succeed, but the function would not start. Run this script first, with the
options below set as for `sam deploy`.
"""

import argparse
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

import boto3
import yaml
from botocore.exceptions import BotoCoreError, ClientError

from token_exchange.core.environment import SettingError
from token_exchange.settings import load_settings

SOURCE = Path(__file__).resolve().parents[1]
SETTINGS_BY_PARAMETER = {
    "PinnedKeysFile": "PINNED_KEYS_FILE",
    "JkuCaBundle": "JKU_CA_BUNDLE",
    "KeyChainRoots": "KEY_CHAIN_ROOTS",
}
# SAM accepts both `Name=value` and `ParameterKey=Name,ParameterValue=value`, with optional quotes.
_OVERRIDE = re.compile(r"""(?:^|\s)(?:ParameterKey=)?["']?(\w+)["']?(?:,ParameterValue)?=(\S*)""")


class CannotCheckError(Exception):
    pass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config-file", type=Path, default=SOURCE.parent / "samconfig.toml")
    parser.add_argument("--config-env", default="default")
    for option in ("--stack-name", "--region", "--profile"):
        parser.add_argument(option)
    parser.add_argument("--parameter-overrides", nargs="+")
    try:
        files = named_files(deploy_options(parser.parse_args()))
    except (CannotCheckError, BotoCoreError, ClientError) as error:
        sys.exit(f"The configuration files could not be checked. {error}")
    if problems := [text for name, path in files.items() if (text := problem_with(name, path))]:
        sys.exit("\n".join([*problems, "Do not deploy, because the function would not start."]))
    listed = ", ".join(files.values())
    print(f"src/ has the named files: {listed}" if files else "No parameter names a file.")


def deploy_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Returns the options that `sam deploy` would use. Flags override samconfig.toml."""
    environments = _read(arguments.config_file)
    if arguments.config_env != "default" and arguments.config_env not in environments:
        raise CannotCheckError(f"{arguments.config_file} has no section {arguments.config_env}.")
    options: dict[str, Any] = {}
    for command in ("global", "deploy"):
        options |= environments.get(arguments.config_env, {}).get(command, {}).get("parameters", {})
    options |= {name: value for name, value in vars(arguments).items() if value}
    if "stack_name" not in options:
        raise CannotCheckError("Name the stack with --stack-name.")
    return options


def named_files(options: dict[str, Any]) -> dict[str, str]:
    """Returns the path in each parameter that will name a file after the deployment."""
    values = _deployed_parameters(options) | _overrides(options.get("parameter_overrides"), Path())
    return {name: values[name] for name in SETTINGS_BY_PARAMETER if values.get(name)}


def problem_with(parameter: str, path: str) -> str | None:
    """Returns why the function could not start with this file, or None if it could."""
    # Look for the exact name in the folder's listing. On macOS, `exists()` ignores upper and lower
    # case, so it would accept a name that Lambda then cannot find.
    if path not in {f"config/{file.name}" for file in SOURCE.glob("config/*")}:
        return (
            f"{parameter} names {path}, but src/{path} does not exist. Copy the file from the "
            f"last deployment's clone, or clear the parameter with '{parameter}=\"\"'."
        )
    required = {"TABLE_NAME": "unused", "SIGNING_KEY_ID": "unused"}
    try:
        load_settings(required | {SETTINGS_BY_PARAMETER[parameter]: str(SOURCE / path)})
    except SettingError as error:
        return f"{parameter} names {path}, which the function cannot use: {error}"
    return None


def _deployed_parameters(options: dict[str, Any]) -> dict[str, str]:
    name = options["stack_name"]
    session = boto3.Session(profile_name=options.get("profile"), region_name=options.get("region"))
    try:
        [stack] = session.client("cloudformation").describe_stacks(StackName=name)["Stacks"]
    except ClientError as error:
        if "does not exist" not in error.response["Error"].get("Message", ""):
            raise
        print(f"The stack {name} does not exist in {session.region_name}, so it will be new.")
        return {}
    values = {each["ParameterKey"]: each["ParameterValue"] for each in stack.get("Parameters", [])}
    # A stack whose first change set was never executed has no parameters yet.
    if stack["StackStatus"] != "REVIEW_IN_PROGRESS" and "PinnedKeysFile" not in values:
        raise CannotCheckError(
            f"{name} is not a stack of this service. If the service is nested in {name}, pass the "
            "nested stack's name."
        )
    print(f"Read the parameters of the stack {name} in {session.region_name}.")
    return values


def _overrides(given: Any, folder: Path) -> dict[str, str]:
    """Returns the parameters in a value of `parameter_overrides`, in any form that SAM accepts."""
    match given:
        case list():
            return {name: path for each in given for name, path in _overrides(each, folder).items()}
        case dict():
            own = {name: str(value or "") for name, value in given.items()}
            return _overrides(given.get("$include"), folder) | own
        case str() if given.startswith("file://"):
            file = folder / given.removeprefix("file://")
            return _overrides(_read(file), file.parent)
        case str():
            return {name: value.strip("\"'") for name, value in _OVERRIDE.findall(given)}
    return {}


def _read(file: Path) -> Any:
    parse = tomllib.loads if file.suffix == ".toml" else yaml.safe_load
    try:
        return parse(file.read_text("utf-8-sig")) or {}
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise CannotCheckError(f"{file} cannot be read: {error}") from None


if __name__ == "__main__":
    main()
