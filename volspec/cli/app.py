"""The commands, and what becomes of their errors."""

import atexit
import gc
import sys
import traceback
import warnings

import typer

from .. import __version__
from ..errors import DerivationError, InconsistentModelError, VolspecError, VolspecWarning, within_memory
from . import output, targets
from .commands import derivations, fits, histories, markets, models, prices, rates, reports

_OBJECTS_BETWEEN_SWEEPS = 200_000  # of the garbage collector

app = typer.Typer(
    help="Prove a volatility model consistent, then price and fit it.\n\n"
    "Exit status: 0 fine, 1 refuted, 2 bad input, 3 unknown.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(models.list_models)
for command in (
    models.new,
    models.show,
    models.check,
    models.generate,
    prices.price,
    markets.curve,
    markets.repair,
    fits.fit,
    histories.history,
    prices.hedge,
    rates.rates,
    reports.report,
):
    app.command()(targets.tested(command, saves_a_spec=command is fits.fit))
app.add_typer(derivations.app, name="derive")


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(f"volspec {__version__}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process is ours, and sweeping what sympy and numba import takes a third of a short run
        arguments = sys.argv[1:]
        gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
        atexit.register(gc.freeze)
    with warnings.catch_warnings(), output.status_lines():
        warnings.simplefilter("always", VolspecWarning)
        warnings.showwarning = lambda message, *_, **__: output.complain("warning", str(message))
        try:
            with within_memory("take fewer terms, paths or nodes, or a smaller file"):
                app(arguments, prog_name="volspec")
        except VolspecError as error:
            output.complain("error", str(error))
            if "--json" in arguments:
                output.print_json({"error": str(error)})
            statuses = {InconsistentModelError: output.REFUTED, DerivationError: output.UNKNOWN}
            sys.exit(statuses.get(type(error), output.BAD_INPUT))
        except Exception:  # Python's own status, 1, would read as a refutation
            traceback.print_exc()
            sys.exit(output.INTERNAL_ERROR)
