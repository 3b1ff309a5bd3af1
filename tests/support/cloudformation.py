"""Evaluates CloudFormation's intrinsic functions, so that tests can see the template for given
parameter values.
"""

import os
import re
from unittest.mock import patch

from tests.support.commands import ROOT
from token_exchange_tools.local.stack.template import load_template, parse_template

_ABSENT = object()


def resolve(node, **overrides):
    """Returns `node` with its intrinsic functions evaluated. A reference to a resource becomes the
    resource's logical id.
    """
    template = load_template()
    values = {name: str(p.get("Default")) for name, p in template["Parameters"].items()}
    values |= overrides | {"AWS::NoValue": _ABSENT}

    def holds(condition):
        return walk(template["Conditions"][condition])

    def reference(logical_id):
        condition = template["Resources"].get(logical_id, {}).get("Condition")
        assert condition is None or holds(condition), f"{logical_id} does not exist"
        return logical_id

    def walk(node):
        match node:
            case {"Ref": name}:
                return values[name] if name in values else reference(name)
            case {"Fn::GetAtt": name}:
                return reference(name.partition(".")[0])
            case {"Fn::Sub": text}:
                return re.sub(r"\$\{(.+?)\}", lambda match: walk({"Ref": match[1]}), text)
            case {"Fn::If": [condition, then, otherwise]}:
                return walk(then if holds(condition) else otherwise)
            case {"Fn::Split": [separator, text]}:
                return walk(text).split(separator)
            case {"Fn::Join": [separator, parts]}:
                return separator.join(walk(parts))
            case {"Fn::Equals": [one, other]}:
                return walk(one) == walk(other)
            case {"Fn::Not": [operand]}:
                return not walk(operand)
            case {"Fn::And": operands}:
                return all(walk(operands))
            case {"Fn::Or": operands}:
                return any(walk(operands))
            case dict():
                return {k: v for k in node if (v := walk(node[k])) is not _ABSENT}
            case list():
                return [v for item in node if (v := walk(item)) is not _ABSENT]
        return node

    return walk(node)


def resources_for(template, **parameters):
    """Returns the resources that the stack has with these parameter values."""
    return {
        name: resource
        for name, resource in template["Resources"].items()
        if "Condition" not in resource
        or resolve({"Fn::If": [resource["Condition"], True, False]}, **parameters)
    }


def made_before(logical_id, template, **parameters):
    """Returns the logical ids of all resources that this resource depends on, directly or
    indirectly.
    """
    resources = resources_for(template, **parameters)

    def named_in(node):
        match node:
            case {"Ref": name} | {"Fn::GetAtt": [name, _] | name}:
                yield name.partition(".")[0]
            case {"Fn::If": [condition, then, otherwise]}:
                holds = resolve({"Fn::If": [condition, True, False]}, **parameters)
                yield from named_in(then if holds else otherwise)
            case dict():
                yield from named_in(list(node.values()))
            case list():
                for item in node:
                    yield from named_in(item)

    direct = resources.keys() & named_in(resources[logical_id])
    return direct.union(*(made_before(name, template, **parameters) for name in direct))


def transformed(path="template.yaml", **parameters):
    """Returns the template's resources after SAM has transformed them into plain CloudFormation.

    The tests of `make test` cannot call this. SAM's translator does not install on the newest
    Python, so it is only in the `extra` dependency group.
    """
    from samtranslator.parser.parser import Parser
    from samtranslator.translator.translator import Translator

    template = parse_template(ROOT / path)
    for resource in template["Resources"].values():
        if "CodeUri" in resource["Properties"]:
            resource["Properties"]["CodeUri"] = "s3://bucket/key"
    with patch.dict(os.environ, AWS_DEFAULT_REGION="eu-central-1"):
        return Translator({}, Parser()).translate(template, parameters)["Resources"]
