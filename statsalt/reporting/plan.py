"""A test plan on one page, for those who will run the test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from statsalt.data.saved import PathLike, write_whole
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.numbers import amount, percent
from statsalt.graphics.summary import Contents, contents_of
from statsalt.models.report_parts import Drawing
from statsalt.planning import DemonstrationPlan, Plan
from statsalt.planning.demonstration import rounded_up
from statsalt.planning.levels import own_column
from statsalt.planning.plan import written
from statsalt.planning.simulation import in_nines
from statsalt.reporting.blocks import Block, Code, Items, Table, Text, figure, table_of
from statsalt.reporting.page import render


def write_plan_report(
    plan: Plan | DemonstrationPlan,
    path: PathLike,
    command: str,
    findings: Sequence[str],
    warnings: Sequence[str],
) -> None:
    """Write the page, with the ``command`` that made the plan and what that found."""
    contents = contents_of(plan.summary())
    notes: list[str] = [
        plain_words(note) for note in contents.notes if note not in warnings
    ]
    if isinstance(plan, Plan):
        terms = ", ".join(
            f"{b:.6g} for {name}" for name, b in plan.values.params.items()
        )
        notes.insert(1, f"The coefficients of log life are taken to be {terms}.")
        lead, drawing = [*_levels(plan), *map(Text, findings)], _plan_drawing(plan)
    else:
        lead = [*_demonstration(plan), *map(Text, findings)]
        drawing = _passing_drawing(plan)
    details = [*figure(drawing), _facts(contents), Items(notes), Code(command)]
    html = render(
        title=contents.title.capitalize(),
        about="Every figure on this page rests on the assumptions below.",
        lead_title="The test",
        style="compact",
        lead=lead,
        n_warnings=0,
        alarms=[plain_words(warning) for warning in warnings],
        sections={"Assumptions and results": details},
    )
    write_whole(path, html)


def _levels(plan: Plan) -> Iterator[Block]:
    values, table = plan.values, plan.table

    def column(name: str) -> pd.Series:
        return table[own_column(name, values.use)]

    stops = table.get(own_column("censor_time", values.use), values.censor_time)
    stops = np.broadcast_to(stops, len(table))
    own = {
        "Units": column("units"),
        "Stop at": [amount(s) if s < np.inf else "last failure" for s in stops],
        "Chance of failing": [f"{100 * p:.3g}%" for p in column("p_fail")],
        "Expected failures": column("expected_failures").map("{:,.1f}".format),
    }
    if plan.t is None:
        target = f"the time by which {percent(plan.p or 0)} fail"
    else:
        target = f"the reliability after a time of {amount(plan.t)}"
    levels = "one level" if len(table) == 1 else f"{len(table)} levels"
    yield Text(f"To estimate {target}, in use at {written(values.use)}:", "question")
    yield Text(f"{plan.n:,} units at {levels}", "answer")
    named = table.iloc[:, : 1 + max(map(list(table).index, values.use))]  # with labels
    yield from table_of(pd.concat([named, pd.DataFrame(own)], axis=1))


def _plan_drawing(plan: Plan) -> Drawing:
    caption = "Each level has its units, and how many of them are expected to fail."
    return Drawing("The plan", caption, plan.plot)


def _demonstration(plan: DemonstrationPlan) -> Iterator[Block]:
    when, each = "", "the whole life that is required"
    if not np.isnan(plan.t):
        when, each = f" at {amount(plan.t)}", f"a time of {rounded_up(plan.test_time)}"
    yield Text(
        f"To show a reliability of {in_nines(plan.reliability)}{when} in "
        f"use, with {percent(plan.confidence)} confidence:",
        "question",
    )
    yield Text(f"{plan.n:,} units, each for {each}", "answer")
    if plan.acceleration != 1:
        yield Text(
            f"The stress must age them {plan.acceleration:g} times as fast as use."
        )
    allowed = f"no more than {plan.failures:,}" if plan.failures else "none"
    yield Text(
        f"The test passes if {allowed} of them fail{'s' * (plan.failures < 2)}.",
        "interval",
    )
    table = contents_of(plan.summary()).tables[0].rename_axis("product").reset_index()
    yield from table_of(table.rename(columns=str.capitalize))


def _passing_drawing(plan: DemonstrationPlan) -> Drawing:
    caption = "A product that is better than required can still fail the test."
    return Drawing("The chance of passing", caption, plan.plot)


def _facts(contents: Contents) -> Table:
    facts = [*contents.left, *contents.right]
    rows = [[name.removesuffix(":"), value] for name, value in facts]
    return Table(["Quantity", "Value"], rows, [False, True])
