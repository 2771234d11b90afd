"""The options of every command that reads counts from a file."""

import argparse
import difflib
from pathlib import Path

from fastpihm import datasets
from fastpihm.model import checks
from fastpihm.model.errors import InputError
from fastpihm.readers.reading import Group, Reading, read_file

_FILE_OPTIONS = ("column", "frequency", "by", "sheet", "blank_is_zero", "rounding")


def add_reading_options(parser: argparse.ArgumentParser, *, groups: bool = True) -> None:
    """Add the options that ``read_from_arguments`` uses; ``--by`` only if there are ``groups``."""
    options = parser.add_argument_group("reading the file")
    options.add_argument(
        "--column", metavar="NAME", help="the column of loads, if several hold numbers"
    )
    options.add_argument(
        "--frequency", metavar="NAME", help="in a tally, the column of numbers of hosts"
    )
    parser.set_defaults(by=[])
    if groups:
        options.add_argument(
            "--by",
            metavar="NAME",
            action="append",
            help="a column that splits the hosts into groups; repeat it for several",
        )
    options.add_argument("--sheet", metavar="NAME", help="the sheet of an xlsx workbook")
    options.add_argument(
        "--blank-is-zero", action="store_true", help="read a blank cell as 0, not as missing"
    )
    options.add_argument(
        "--rounding", action="store_true", help="round fractional loads, rather than refuse them"
    )
    options.add_argument(
        "--divisor",
        metavar="NUMBER",
        type=float,
        default=1.0,
        help="divide the loads, as from eggs per gram to eggs counted",
    )


def read_from_arguments(source: str, arguments: argparse.Namespace) -> Reading:
    """Read a file, or standard input if ``source`` is "-". The caller prints the notes."""
    return read_file(
        source,
        arguments.column,
        arguments.frequency,
        by=arguments.by,
        sheet=arguments.sheet,
        blank_is_zero=arguments.blank_is_zero,
        rounding=arguments.rounding,
        divisor=arguments.divisor,
    )


def read_sample(source: str, arguments: argparse.Namespace) -> Reading:
    """As ``read_from_arguments``, but a classic data set's name will do where no file has it."""
    path, names = Path(source), datasets.names()
    if path.is_file() or path.suffix or not difflib.get_close_matches(source, names):
        return read_from_arguments(source, arguments)
    name = checks.one_of("data set", source, names)
    if arguments.divisor != 1 or any(getattr(arguments, option) for option in _FILE_OPTIONS):
        raise InputError(f"{name} is a data set, not a file. Leave out the options for reading.")
    return Reading(name, "", (), (Group((), datasets.load(name)),))
