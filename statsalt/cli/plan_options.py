"""The options of ``statsalt plan``. Help needs them, so they import nothing heavy."""

from __future__ import annotations

import argparse
from typing import Any

from statsalt.cli.option_types import as_number, as_probability, option_type
from statsalt.errors import values

EXAMPLE = """\
example: a plan for 300 units and 183 days, if 0.1% would fail by then at 50 C

  statsalt plan "arrhenius(celsius, 'C')" --use celsius=50 --high celsius=120 \\
      --censor-time 183 --p-use 0.001 --slope 0.726 --sigma 0.6 -p 0.1 -n 300

  This puts 212 units at 94.65 C and 88 at 120 C.
"""
_MORE = """
example: three ovens, each free for its own time, and reliability at five years

  statsalt plan "arrhenius(celsius, 'C')" --use celsius=50 --high celsius=120 \\
      --censor-time 183 --p-high 0.9 --slope 0.726 --sigma 0.6 --at 1826 -n 300 \\
      --level celsius=85,censor_time=365 --level celsius=105 \\
      --level celsius=120,censor_time=60 --report plan.html

example: the units that show 99% reliability at 87,600 hours, in a test of 1,000

  statsalt plan --demonstrate 0.99 --at 87600 --confidence 90 --test-time 1000 \\
      --sigma 0.5 --acceleration 77.6

example: the same for ten years on a mission, with an assumed energy and shape

  statsalt plan --demonstrate 0.99 --at 10y --confidence 90 --test-time 1000h \\
      --shape 2 --mission mission.csv --ea 0.7 --high temp=125C

example: the hours at 125 C that stand for that mission; and a plain success run

  statsalt plan --mission mission.csv --ea 0.7 --high temp=125C
  statsalt plan --demonstrate 90% --confidence 90
"""

_POSITIVE = option_type(values.as_positive)
_TIME = {"metavar": "TIME"}


class _Waives(argparse.Action):
    """An option that makes the required arguments in ``const`` optional."""

    def __call__(
        self, parser: Any, namespace: Any, value: Any, option: Any = None
    ) -> None:
        for action in self.const:
            action.required = False
        if self.dest not in ("ea", "mission"):  # the others may be repeated
            value = [*(getattr(namespace, self.dest) or []), value]
        setattr(namespace, self.dest, value)


def add_parser(commands: Any) -> Any:
    """Add the command and its options."""
    parser = commands.add_parser(
        "plan",
        help="choose the stresses and units of a test",
        usage="statsalt plan FORMULA --use NAME=VALUE --high NAME=VALUE "
        "--censor-time TIME -n UNITS [options]\n"
        "       statsalt plan --demonstrate RELIABILITY --at TIME --confidence PERCENT "
        "[options]\n"
        "       statsalt plan --mission FILE --ea EV --high NAME=VALUE [--at TIME]",
        description="Choose the stresses and units that best estimate life at use, or "
        "size a test that demonstrates a reliability.",
        epilog=EXAMPLE + _MORE,
    )
    formula = parser.add_argument(
        "formula", metavar="FORMULA", help='such as "log(volts)"'
    )
    required = _add_test_options(parser)
    _add_value_options(parser)
    _add_law_options(parser, [formula, *required])
    _add_demonstration_options(parser, [formula, *required])
    add = parser.add_argument_group("checking the plan").add_argument
    add(
        "--sensitivity",
        action="store_const",
        const=True,
        help="show what the plan loses if the planning values are wrong",
    )
    add("--simulate", type=int, metavar="N", help="run the test N times, and fit each")
    add("--seed", "--rng", type=int, help="the simulation's seed (default 0)")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of text")
    add("--report", metavar="FILE.html", help="also write the plan on one page")
    add("--save", metavar="FILE.json", help="also save the plan, for statsalt.load")
    return parser


def _add_test_options(parser: Any) -> list[argparse.Action]:
    """Add the options, and return those that are required."""
    add = parser.add_argument_group("the test").add_argument
    condition = {"action": "append", "metavar": "NAME=VALUE"}
    use = add("--use", required=True, help="the use condition", **condition)
    high = add(
        "--high",
        "--test",
        required=True,
        help="the highest stress allowed, or that of a demonstration",
        **condition,
    )
    add("--low", help="the lowest stress allowed", **condition)
    stop = add(
        "--censor-time",
        required=True,
        help="when the test stops; inf if it does not",
        **_TIME,
    )
    add(
        "--time-unit",
        metavar="UNIT",
        help="of the answer, and of a time with none. A time may be 10y or 1000h; the "
        "default is then hours",
    )
    units = add("-n", "--units", required=True, type=int, help="the number of units")
    add(
        "-p",
        action="append",
        type=as_probability,
        help="the fraction failing whose time is to be estimated (default 0.1)",
    )
    add(
        "--at",
        action="append",
        help="in place of -p: the time whose reliability is to be estimated",
        **_TIME,
    )
    add(
        "--level",
        action=_Waives,
        const=[units],
        metavar="NAME=VALUE",
        help="a condition that you can run; repeat it for the others. Add "
        "censor_time=TIME for a stop of its own, oven=NAME to label it, and units=N to "
        "each to score a plan of your own",
    )
    add(
        "--kind",
        choices=["two-level", "compromise", "4:2:1", "optimum"],
        help="default: two-level for one stress, and optimum for several",
    )
    add(
        "--min-failures",
        type=as_number,
        default=0,
        metavar="N",
        help="the fewest failures to expect at each level",
    )
    add(
        "--precision",
        type=as_number,
        metavar="FACTOR",
        help="also give the units needed for a 95%% interval within this factor",
    )
    return [use, high, stop, units]


def _add_demonstration_options(parser: Any, waived: list[argparse.Action]) -> None:
    about = (
        "It also takes --at, -n, --dist and --sigma or --shape, and finds its "
        "acceleration from assumed laws.\nWith neither -n nor --test-time it is a "
        "success run, and needs no sigma."
    )
    add = parser.add_argument_group("a demonstration test", about).add_argument
    add(
        "--demonstrate",
        action=_Waives,
        const=waived,
        type=option_type(values.as_reliability),
        metavar="RELIABILITY",
        help="the reliability to show at the time --at",
    )
    add(
        "--confidence",
        type=lambda text: as_number(text.removesuffix("%")),
        metavar="PERCENT",
        help="such as 90",
    )
    add("--test-time", help="in place of -n: each unit's time on test", **_TIME)
    add("--failures", type=int, metavar="N", help="the most that may fail (default 0)")
    add(
        "--acceleration",
        type=as_number,
        metavar="FACTOR",
        help="the hours in use that an hour of test stands for (default 1)",
    )


def _add_law_options(parser: Any, waived: list[argparse.Action]) -> None:
    about = (
        "They stand for FORMULA and --slope, or for --acceleration. With no test to\n"
        "plan, they give the time at --high that equals the use."
    )
    add = parser.add_argument_group("assumed laws", about).add_argument
    waives = {"action": _Waives, "const": waived}
    add("--ea", type=_POSITIVE, metavar="EV", help="the activation energy", **waives)
    add("--exponent", metavar="NAME=N", help="of another stress: rh=2.7", **waives)
    add(
        "--mission",
        metavar="FILE",
        help="in place of --use: the hours, or percent of the time, at each condition",
        **waives,
    )


def _add_value_options(parser: Any) -> None:
    about = "Give --params, or two of --p-use, --p-high and --slope."
    add = parser.add_argument_group("planning values", about).add_argument
    numbers = {"action": "append", "type": as_number, "metavar": "B"}
    chance = {"type": as_probability, "metavar": "P"}
    add("--params", help="coefficients of log life, intercept first", **numbers)
    add("--p-use", help="the chance of failing before the stop, at use", **chance)
    add("--p-high", help="the same at the highest stress", **chance)
    add("--slope", help="each term's coefficient, such as eV", **numbers)
    add(
        "--dist",
        metavar="NAME",
        type=str.lower,
        default="weibull",
        help="weibull (the default), lognormal, loglogistic or exponential",
    )
    add("--sigma", type=as_number, help="the scale of log life: 1 / shape for Weibull")
    add(
        "--shape",
        type=_POSITIVE,
        metavar="BETA",
        help="the Weibull shape, in place of --sigma",
    )
    add("--sigma-ratio", type=as_number, metavar="R", help="sigma at high over at use")
