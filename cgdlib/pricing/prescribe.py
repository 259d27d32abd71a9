"""What ``cgdlib prescribe`` does."""

import sys
import warnings
from argparse import Namespace
from collections import Counter
from pathlib import Path

import pandas as pd

from .arguments import say
from .command_tables import CommandTables
from .policy import PricingPolicy
from .writing import as_text, check_target, write_table

_SETTINGS = [
    "cost", "salvage", "method", "price_range", "keep_price", "max_quantity", "whole_units",
    "groups", "penalty", "anchor", "period", "stock", "instrument",
]  # fmt: skip
_COMMONEST = 8  # warnings of the plan that the summary counts


def prescribe(a: Namespace) -> None:
    """Read the tables that the arguments name, fit a policy, and write its plan."""
    _check_outputs(a)
    tables = CommandTables(a)
    settings: dict = {name: getattr(a, name) for name in _SETTINGS} | tables.roles
    policy = PricingPolicy(**settings).set_params(features=tables.features)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        policy.fit(tables.history)
        contexts = policy.next_period() if tables.contexts is None else tables.contexts
        added = policy.prescribe(contexts).iloc[:, contexts.shape[1] :]
        if a.plot is not None:
            policy.plot(a.plot, contexts)
    say(policy.summary())
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        if text not in policy.warnings_:
            say(f"Warning: {text}")

    figures = added.columns.drop("warning")
    added[figures] = added[figures].map(lambda value: float(f"{value:.10g}") + 0)
    if tables.contexts is not None:
        contexts = tables.own_columns(Path(a.output or "").suffix.lower() in (".xlsx", ".parquet"))
    else:
        numbers = contexts.infer_objects().select_dtypes("number").convert_dtypes()
        contexts = contexts.astype(numbers.dtypes.to_dict())  # whole numbers as such
    plan = contexts.join(added)
    if a.output is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(as_text(plan).encode())
        sys.stdout.buffer.flush()
    else:
        write_table(plan, a.output)
    say(_plan_summary(plan, a.output))


def _check_outputs(a: Namespace) -> None:
    """Refuse what cannot be written, before any work is done."""
    if a.output is not None:
        check_target(Path(a.output))
    if a.plot is not None:
        from .charts import most_charts  # matplotlib is slow to import

        most_charts(Path(a.plot))
        if a.output is not None and Path(a.plot).resolve() == Path(a.output).resolve():
            raise ValueError("--plot and --output are the same file")
    for flag, target in (("--output", a.output), ("--plot", a.plot)):
        for given in filter(None, (a.history, a.contexts)):
            if target is not None and Path(target).is_file() and Path(target).samefile(given):
                raise ValueError(f"{flag} would overwrite the input {given}")


def _plan_summary(plan: pd.DataFrame, output: str | None) -> str:
    price = plan.recommended_price
    lines = [
        f"Plan: {len(plan):,} row(s), prices {price.min():,.5g} to {price.max():,.5g}, expected "
        f"profit {plan.expected_profit.sum():,.2f} in all" + (f", in {output}" if output else "")
    ]
    notes = Counter(note for text in plan.warning for note in text.split("; ") if note)
    lines += [f"  {count:,} row(s): {note}" for note, count in notes.most_common(_COMMONEST)]
    more = ["  and more, in the plan's warning column"] * (len(notes) > _COMMONEST)
    return "\n".join(lines + more)
