"""Generates the list of commands in docs/reference/cli.md. Run it with `make cli-page`."""

import click

from tests.support.commands import ROOT
from token_exchange_tools.cli import cli

PAGE = ROOT / "docs/reference/cli.md"
MARKER = "<!-- `make cli-page` generates the rest of this page from the commands' help. -->"
# The page's introduction explains these options once.
COMMON_OPTIONS = {"--stack", "--region", "--profile", "--json"}


def all_commands(parent):
    """Yields a click context for each command below `parent`, including those of its subgroups."""
    for name, command in parent.command.commands.items():
        if not command.hidden:
            context = click.Context(command, parent, name)
            yield context
            if isinstance(command, click.Group):
                yield from all_commands(context)


def own_help(context):
    """Returns a command's help, without the common options and without a group's commands."""
    command = context.command
    own = [each for each in command.params if not COMMON_OPTIONS & {*each.opts}]
    formatter = context.make_formatter()
    command.format_usage(context, formatter)
    command.format_help_text(context, formatter)
    click.Command(command.name, params=own, add_help_option=False).format_options(
        context, formatter
    )
    command.format_epilog(context, formatter)
    return formatter.getvalue().rstrip()


def generated_page():
    """Returns the page's own introduction, followed by the help of every command."""
    root = click.Context(cli, None, "token-exchange", terminal_width=100, **cli.context_settings)
    rows, sections = ["| Command | Summary |", "|---|---|"], []
    for context in all_commands(root):
        name = context.command_path.removeprefix("token-exchange ")
        level = "##" if context.parent is root else "###"
        summary = context.command.get_short_help_str(200).replace("|", r"\|")
        rows.append(f"| [`{name}`](#{name.replace(' ', '-')}) | {summary} |")
        sections.append(f"{level} {name}\n\n```text\n{own_help(context)}\n```")
    introduction, _ = PAGE.read_text("utf-8").split(MARKER)
    return "\n\n".join([introduction + MARKER, "## Commands", "\n".join(rows), *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(generated_page(), "utf-8")
