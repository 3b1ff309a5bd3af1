"""Adds --stack, --region and --profile to the commands that the CLI's messages suggest.

Without these options, a pasted command could change another stack than the one that the operator
asked about. They are added when a message is printed, because some messages come from the Lambda
function or from its log, which cannot know the operator's options.

A message must write a command in one of two forms:

- A whole command, or several joined by &&, follows ": " and ends with its line. A tenant id is its
  first word, and is quoted with `shlex.quote`. For example: Run: token-exchange tenants show 'a b'
- A short form is in quotes or backticks, and holds only options, placeholders and URLs. For
  example: Check it with 'tenants show'.
"""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_PROGRAM = "token-exchange"
_NAME = r"(?:tenants|keys|manifest) [a-z]+|doctor|inspect|refusals"
# A tenant id is untrusted, and can contain the text of a command. We must not insert options into
# such an id, so a quoted word is matched as a whole, and a bare word never starts another command.
_BARE_WORD = rf"(?![^\s']*: {_PROGRAM} )[A-Za-z0-9_@%+=:,./\[\]-]+"
_WORD = re.compile(rf"""{_BARE_WORD}|'[^'\n]*'(?:"'"'[^'\n]*')*""")
_WHOLE_COMMAND = re.compile(rf"({_PROGRAM} (?:{_NAME}))((?: (?:{_WORD.pattern}))*)")
_SIMPLE_WORD = r"""--[a-z-]+|[A-Z_]+|https?://[\w:./\[\]-]+"""
_COMMAND = re.compile(
    rf"(?m)(?<=: )(?P<chain>{_WHOLE_COMMAND.pattern}(?: && {_WHOLE_COMMAND.pattern})*)$"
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
        # Also add the values that came from environment variables, because the operator may paste
        # the command into another terminal. Leave AWS_PROFILE out if an access key is set, because
        # boto3 then ignores that profile.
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
    if match["chain"]:
        return _WHOLE_COMMAND.sub(lambda each: _whole_command(each, option_words), match["chain"])
    if match["sign_in"] and "--profile" in options:
        return f"`{match['sign_in']} --profile {shlex.quote(options['--profile'])}`"
    if match["short"] and options:
        words = [word for word in match["short"].split() if word not in options]
        command = shlex.join([*words, *option_words])
        quote = "`" if "'" in command else match["quote"]
        return f"{quote}{command}{quote}"
    return match[0]


def _whole_command(command: re.Match[str], option_words: list[str]) -> str:
    # Keep quoted words as they are. If they are part of untrusted text, changing their quotes could
    # end that text's own quoting. A bare word gets quotes only if it has IPv6 brackets.
    name, words = command[1], _WORD.findall(command[2])
    words = [word if word.startswith("'") else shlex.quote(word) for word in words]
    options = map(shlex.quote, option_words)
    if " tenants " in name and words and words[0].startswith(("-", "'-")):
        # The CLI would read a tenant id that starts with "-" as an option. Put the id after "--",
        # which marks the end of the options.
        return " ".join([name, *options, "--", *words])
    return " ".join([name, *words, *options])
