"""The commands, and what becomes of errors."""

import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer

import honeyjar_env
from honeyjar_env.base.errors import InputError
from honeyjar_env.cli.compare import compare
from honeyjar_env.cli.evaluate import evaluate
from honeyjar_env.cli.output import say
from honeyjar_env.cli.reproduce import baselines, reproduce
from honeyjar_env.cli.score import score
from honeyjar_env.cli.sweep import sweep
from honeyjar_env.cli.train import train
from honeyjar_env.cli.watch import watch
from honeyjar_env.reading.options import Stop

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (train, evaluate, score, compare, watch, sweep, reproduce, baselines):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"honeyjar-env {honeyjar_env.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Play the Honey-Jar Game, and see whether agents really take turns."""


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input exits with code 2 and a message, and Ctrl-C with 130."""
    log = logging.getLogger("honeyjar_env")
    handler = _ToStandardError()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name may not fit the terminal's encoding
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="honeyjar")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Stop as stop:
        for line in f"Error: {stop}".split("\n"):
            say(line)
        sys.exit(2)
    except (InputError, ModuleNotFoundError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(2)
    finally:
        log.removeHandler(handler)
