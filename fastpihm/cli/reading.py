"""The options of every command that reads counts from a file."""

import argparse

from fastpihm.readers.reading import Reading, read_file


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
