"""The command's entry point, and the one place that turns errors into exit statuses."""

import importlib
import logging
import os
import re
import sys
from typing import Any

import click

from .. import __version__
from . import exiting
from .common import with_flags
from .numbers import accept_engineering_notation

COMMANDS = (
    "loopback",
    "design",
    "tx",
    "rx",
    "node",
    "hub",
    "plan",
    "simulate",
    "paper",
    "companion",
    "doctor",
)
UNUSABLE = 2
INTERRUPTED = 130


class _Commands(click.Group):
    """Imports a subcommand only when it is run, so `doctor` works whatever else is broken."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f".{cmd_name}", __package__)
        return accept_engineering_notation(module.command)

    def main(self, *arguments: Any, **options: Any) -> Any:
        with exiting.despite_stuck_threads():
            return super().main(*arguments, **options)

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
            message = _with_flags(str(error), self.get_command(ctx, ctx.invoked_subcommand or ""))
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except ImportError as error:
            message = f"{error}; `mlnc doctor` gives the fix"
        except MemoryError:
            message = "there is not enough memory; ask for fewer antennas, samples or points"
        click.echo(f"Error: {with_flags(message)}", err=True)
        ctx.exit(UNUSABLE)


def _with_flags(message: str, command: click.Command | None) -> str:
    """A library's message, with the command's flags in place of Python's argument names."""
    for option in command.params if command else []:
        flag = option.opts[0]
        name = flag.removeprefix("--").replace("-", "_")
        if not flag.startswith("--"):
            continue
        # A plain word is an argument only as a rule's subject, and a file may have any name.
        pattern = rf"(?<!\S){name}(?=[\s,;)]|$)" if "_" in name else rf"^{name}(?= must )"
        message = re.sub(pattern, flag, message)
        message = re.sub(rf"(?<!\S){name}=", f"{flag} ", message)
    return message


def _name_flags(record: logging.LogRecord) -> bool:
    record.msg, record.args = with_flags(record.getMessage()), ()
    return True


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
    log = logging.getLogger("gnuradio.mlnc")
    log.setLevel(logging.INFO)
    log.addFilter(_name_flags)
