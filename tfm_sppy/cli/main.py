"""The entry point: the commands, and the exit code for each kind of ending.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import sys

import typer

from tfm_sppy.cli.compare import compare
from tfm_sppy.cli.generate import generate
from tfm_sppy.cli.import_ import import_schedule
from tfm_sppy.cli.report import report
from tfm_sppy.cli.revise import revise
from tfm_sppy.cli.terminal import note
from tfm_sppy.errors import InputError

app = typer.Typer(
    help="Plan air traffic under uncertain weather, and prove how good the plan is.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("import")(import_schedule)
app.command()(generate)
app.command()(compare)
app.command()(report)
app.command()(revise)


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    try:
        app()
    except InputError as error:
        note(f"error: {error}")
        sys.exit(2)
