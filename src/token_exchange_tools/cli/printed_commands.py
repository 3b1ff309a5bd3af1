"""Adds --stack, --region and --profile to the commands that the CLI's messages suggest.

Without these options, a pasted command could change another stack than the one that the operator
asked about. They are added when a message is printed, because some messages come from the Lambda
function or from its log, which cannot know the operator's options.

A message must write a command in one of two forms:

- The whole command follows ": " or " && ", and ends with its line. A tenant id is its first word,
  and is quoted for the shell. For example: To add it, run: token-exchange tenants add 'a b' URL
- A short form is in quotes or backticks, and holds only options, placeholders and URLs. For
  example: Check it with 'tenants show'.
"""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile

_PROGRAM = "token-exchange"
_NAME = r"(?:tenants|keys|manifest) [a-z]+|doctor|inspect|refusals"
# Quoted words are matched as a whole, so that a tenant id is never mistaken for another command.
_SHELL_WORD = r"""(?:'[^'\n]*'|"[^"\n]*"|[^\s'"\\])+"""
_SIMPLE_WORD = r"""--[a-z-]+|[A-Z_]+|https?://[^\s'"`\\]+"""
_COMMAND = re.compile(
    rf"(?:(?<=: )|(?<=&& )){_PROGRAM} (?P<name>{_NAME})(?P<words>(?: (?!&& ){_SHELL_WORD})*)"
    # In "was written by 'tenants export'", the command is only mentioned, and not suggested.
    rf"|(?<!written by )(?P<quote>['`])"
    rf"(?P<short>(?:{_PROGRAM} )?(?:{_NAME})(?: (?:{_SIMPLE_WORD}))*)(?P=quote)"
    r"|`(?P<sign_in>aws (?:sso )?login)`"
)

# This is a context variable, so that a command's worker threads inherit it.
_options: ContextVar[Mapping[str, str]] = ContextVar("stack_options")


@contextmanager
def commands_for(stack: str | None, region: str | None, profile: str | None) -> Iterator[None]:
    """Makes the commands that are printed in this block act on the given stack."""
    if stack:
        # Repeat what the environment chose too, because the operator may paste the command into
        # another terminal. AWS_PROFILE has no effect if the environment also has an access key.
        region = region or os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION") or None
        if not profile and not os.getenv("AWS_ACCESS_KEY_ID"):
            profile = os.getenv("AWS_DEFAULT_PROFILE") or os.getenv("AWS_PROFILE") or None
    given = {"--stack": stack, "--region": region, "--profile": profile}
    previous = _options.set({name: value for name, value in given.items() if value is not None})
    try:
        yield
    finally:
        _options.reset(previous)


def with_stack_options(text: str) -> str:
    return _COMMAND.sub(_completed, text)


def _completed(match: re.Match[str]) -> str:
    options = _options.get({})
    option_words = [word for pair in options.items() for word in pair]
    if match["name"]:
        return _whole_command(match["name"], shlex.split(match["words"]), option_words)
    if match["sign_in"] and "--profile" in options:
        return f"`{match['sign_in']} --profile {shlex.quote(options['--profile'])}`"
    if match["short"] and options:
        words = [word for word in match["short"].split() if word not in options]
        command = shlex.join([*words, *option_words])
        quote = "`" if "'" in command else match["quote"]
        return f"{quote}{command}{quote}"
    return match[0]


def _whole_command(name: str, words: list[str], options: list[str]) -> str:
    if name.startswith("tenants ") and words and words[0].startswith("-"):
        # Only "--" keeps a tenant id that starts with "-" from being read as an option.
        arguments = [words[0], *takewhile(lambda word: not word.startswith("-"), words[1:])]
        words = [*words[len(arguments) :], *options, "--", *arguments]
    else:
        words = [*words, *options]
    return shlex.join([_PROGRAM, *name.split(), *words])
