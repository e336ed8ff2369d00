"""The `spmcmc` command."""

import argparse
import difflib
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import spmcmc
from spmcmc.cli import demo, fit, study, tutorials

COMMANDS = {"fit": fit, "study": study, "demo": demo, "tutorials": tutorials}
INTERRUPTED = 130
# argparse knows -9 and -9.5 for numbers, but takes -3.4e38 and -9,5 for options.
_LIKE_AN_OPTION = re.compile(r"-(?!\d*\.?\d+$)([.,]?\d\S*|inf|infinity|nan)", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"spmcmc: error: {message}. See '{self.prog} --help'.\n")

    def reject(self, unknown: list[str]) -> NoReturn:
        flags = re.findall(r"--[\w-]+", self.format_usage())
        nearest = difflib.get_close_matches(unknown[0].partition("=")[0], flags, n=1, cutoff=0.75)
        hint = f" (did you mean {nearest[0]}?)" if nearest else ""
        if "--formula" in flags and not unknown[0].startswith("--"):
            hint = " (a formula needs quotes round it)"
        self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="spmcmc", description="Bayesian spatial statistics.")
    parser.add_argument("--version", action="version", version=f"spmcmc {spmcmc.__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        own = commands.add_parser(
            name,
            help=str(command.__doc__).splitlines()[0],
            description=command.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # so that a new option can never change what a script means
        )
        command.add_arguments(own)
        own.set_defaults(run=command.run, parser=own)
    if not (words := sys.argv[1:] if arguments is None else arguments):
        parser.exit(2, parser.format_help())
    # A space in front makes it a value, and whatever reads a number ignores the space.
    words = [f" {word}" if _LIKE_AN_OPTION.fullmatch(word) else word for word in words]
    options, unknown = parser.parse_known_args(words)
    if unknown:
        options.parser.reject(unknown)

    if hasattr(sys.stdout, "reconfigure"):  # a column's name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    reworded = fit.with_flags if options.run is fit.run else str
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda text, *_, **__: _say(f"warning: {reworded(str(text))}")
        try:
            options.run(options)
        except KeyboardInterrupt:
            _say("interrupted")
            return INTERRUPTED
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            _say(f"error: {reworded(str(error) or type(error).__name__)}")
            return 1
    return 0


def _say(text: str) -> None:
    print("spmcmc:", *text.split(), file=sys.stderr)
