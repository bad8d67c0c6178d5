"""The manual's tables of what the source declares, so that each thing is described in one place."""

from __future__ import annotations

from benchmarks.tables import Table, code
from comparison.analysis.diagnostics import RULES as DIAGNOSTICS
from comparison.judging.verdicts import PRECONDITIONS, RULES
from comparison.planning.study import SETTINGS
from comparison.settings import switch
from comparison.storage.tables import COLUMNS
from reference.notation import exactly
from reference.statuses import Cause, Status


def settings() -> Table:
    """The keys of a study, with their flags."""
    for key, setting in SETTINGS.items():
        flag = f"`--{key.replace('_', '-')} {setting.flag}`" if setting.flag else ""
        if setting.check is switch:
            flag = f"`--{key}`, `--no-{key}`"
        names = code(key) + (f", or `{setting.alias}`" if setting.alias else "")
        yield {"Key": names, "Flag": flag, "Meaning": setting.meaning, "Default": setting.by_default}


def rules() -> Table:
    """The rules of the verdicts, in the order in which they are tried."""
    return [{"Rule": code(rule.__name__), "It applies if": rule.__doc__} for rule in (*PRECONDITIONS, *RULES)]


def causes() -> Table:
    """The causes of a verdict."""
    return [{"`cause`": code(cause), "The verdict is not `agrees` because": cause.meaning} for cause in Cause]


def statuses() -> Table:
    """The statuses of a value."""
    for status in Status:
        yield {
            "`status`": code(status),
            "Meaning": status.meaning,
            "Advice, if more samples would not help": status.advice,
        }


def diagnostics() -> Table:
    """Langevin's diagnostics, with their limits."""
    for name, rule in DIAGNOSTICS.items():
        yield {
            "Diagnostic": code(name),
            "Its number": rule.number.replace("|", r"\|"),
            "Warns above": exactly(rule.warn),
            "Fails above": exactly(rule.fail),
        }


def columns() -> Table:
    """The columns of a run's CSV files."""
    return [{"File": f"`{table}.csv`", "Columns": ", ".join(map(code, names))} for table, names in COLUMNS.items()]
