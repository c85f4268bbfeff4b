"""The command's entry point, and the one place that turns errors into exit statuses."""

import importlib
import logging
import os
import sys

import click

from .. import __version__

COMMANDS = ("loopback", "design", "tx", "rx", "simulate", "paper", "companion", "doctor")
UNUSABLE = 2
INTERRUPTED = 130


class _Commands(click.Group):
    """Imports a subcommand only when it is run, so `doctor` works whatever else is broken."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f".{cmd_name}", __package__).command

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
            return
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(1)
        except ValueError as error:
            message = str(error)
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except ImportError as error:
            message = f"{error}; `mlnc doctor` gives the fix"
        click.echo(f"Error: {message}", err=True)
        ctx.exit(UNUSABLE)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="gr-mlnc")
def main() -> None:
    """Multi-level non-coherent signalling for GNU Radio.

    Exit status: 0 for success; 1 where data was lost or none came; 2 for unusable arguments;
    130 where Ctrl-C left no result.
    """
    logging.basicConfig(format="%(message)s")
