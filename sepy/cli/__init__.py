"""The ``sepy`` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from sepy.cli import course, estimate
from sepy.errors import SepyError, SepyWarning, in_a_command

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    arguments : sequence of str, optional
        By default, those of the process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for an error, 2 for a mistake in the arguments.
    """
    from sepy import __version__

    parser = argparse.ArgumentParser(prog="sepy", description="Power-system state estimation.")
    parser.add_argument("--version", action="version", version=f"sepy {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    estimate.add_command(commands)
    course.add_command(commands)
    options = parser.parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a name may hold letters that the console lacks
        sys.stdout.reconfigure(errors="replace")

    shown: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(), in_a_command():
        warnings.simplefilter("always", SepyWarning)
        warnings.showwarning = show_once
        try:
            status: int = options.run(options)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (SepyError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except MemoryError:
            print("error: There is not enough memory for a problem of this size.", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return status
