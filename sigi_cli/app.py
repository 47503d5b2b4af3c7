"""The ``sigi`` command: finds the subcommand, and turns errors into one line and a status."""

import importlib
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from sigi_cli import commands
from sigi_common.errors import SigiError
from sigi_common.extras import missing_extra
from sigi_common.interrupts import nothing_to_tidy


class _Commands(TyperGroup):
    """Imports a command's module only when it is used, so that start-up stays light."""

    def list_commands(self, ctx: Any) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.list_commands(ctx):
            return None
        with nothing_to_tidy():
            module = importlib.import_module(f"{commands.__name__}.{cmd_name}")
        holder = typer.Typer(rich_markup_mode=None)
        if hasattr(module, "app"):
            holder.add_typer(module.app, name=cmd_name)
        else:
            context = getattr(module, "CONTEXT", None)
            holder.command(cmd_name, context_settings=context)(module.command)
        command = typer.main.get_group(holder).commands[cmd_name]
        # The list of commands then wraps the first sentence, which it would otherwise cut short.
        command.short_help = command.get_short_help_str(limit=200)
        return command


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("sigi", version("sigi"))
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Neural controllers with a proof: for a balancing robot under ROS 2, or for any plant."""


def run() -> None:
    """Run the subcommand that the arguments name, and exit."""
    try:
        try:
            app(prog_name="sigi")
        except ImportError as error:
            raise missing_extra(error) or error from None
        except OSError as error:  # what no command foresaw, such as a full disk
            place = f"{error.filename}: " if error.filename else ""
            raise SigiError(f"{place}{error.strerror or error}") from None
    except SigiError as error:
        print("sigi:", " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(error.exit_status)
