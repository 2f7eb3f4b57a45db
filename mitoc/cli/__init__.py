"""The command line: arguments to API calls, and results to text."""

import contextlib
import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click

from mitoc import __version__
from mitoc.cli import cataloguing, checking, inspecting, making
from mitoc.errors import MitocError, MitocWarning, UsageError, printable

_MOST_WARNINGS = 200


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with _plain_warnings():
            try:
                return super().invoke(ctx)
            except UsageError as error:
                raise click.UsageError(printable(str(error))) from error
            except MitocError as error:
                raise click.ClickException(printable(str(error))) from error
            except MemoryError as error:
                raise click.ClickException("there is not enough memory for this job") from error
            except KeyboardInterrupt:
                click.echo("Interrupted.", err=True)
                ctx.exit(130)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="mitoc")
def cli() -> None:
    """Multi-image scenes in NITF: build overviews, drill down to frames, and cut exact chips.

    A SOURCE is a file, a folder or a glob.

    \b
    Example:
      mitoc demo
      mitoc info demo/scene
    """


for _command in (*making.COMMANDS, *inspecting.COMMANDS, checking.validate, cataloguing.library):
    cli.add_command(_command)


def main() -> None:
    # The work is spread over mitoc's own threads, so a pool of BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up, as Ctrl-C does
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                errors="backslashreplace", **({} if stream.isatty() else {"encoding": "utf-8"})
            )
    # Opening a scene makes many small objects and frees none, so frequent collections find nothing.
    gc.set_threshold(200_000, 20, 20)
    try:
        cli(prog_name="mitoc")
    finally:
        gc.freeze()  # spares the interpreter a last walk over them all


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of mitoc's warnings once, as one line."""
    seen: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, MitocWarning):
            usual(message, category, *rest, **more)
        elif (text := str(message)) not in seen:
            seen.add(text)
            if len(seen) <= _MOST_WARNINGS or text.startswith("skipped"):
                click.echo(f"Warning: {text}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", MitocWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            if len(seen) > _MOST_WARNINGS:
                click.echo(f"Warning: {len(seen) - _MOST_WARNINGS} more warnings are not shown", err=True)
