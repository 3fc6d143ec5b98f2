"""resilopt check CASE"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import click

from resilopt.cli.console import say, say_json
from resilopt.cli.options import case_argument, json_option
from resilopt.data.case.account import merged_accounts
from resilopt.data.case.case import Case, common_warnings
from resilopt.data.case.faults import CaseError, Fault
from resilopt.data.case.schema import SAMPLES
from resilopt.data.io.loading import open_case
from resilopt.models.common.catalog import PROBLEMS, Entry
from resilopt.models.loading import read_for
from resilopt.solvers import UsageError


class _Findings(NamedTuple):
    faults: tuple[Fault, ...] = ()
    warnings: tuple[str, ...] = ()
    reading: Sequence[Mapping[str, Any]] = ()


@click.command("check")
@case_argument
@json_option
def command(case: str, as_json: bool) -> None:
    """List a case's faults, the problems that it is ready for, and how they read it."""
    opened = open_case(case)
    reader = opened.reading()
    reader.everything(SAMPLES, ["damage"], may_lack=True)
    common = reader.faults
    faults, warnings, lacking = list(common), [*common_warnings(opened), *reader.warnings], {}
    accounts: list[Sequence[Mapping[str, Any]]] = []
    meant = [entry for entry in PROBLEMS if {entry.name, entry.alias} & set(opened.settings)]
    for entry in PROBLEMS:
        found = _findings(entry, opened)
        absent = [fault for fault in found.faults if fault.absent and fault not in common]
        # A case need not serve every problem, only those that case.toml has settings for.
        if absent and entry not in meant:
            lacking[entry.name] = [" ".join(filter(None, (fault.file, fault.column))) for fault in absent]
            warnings += [str(fault) for fault in absent if re.search("(?i)rename it|the opposite", fault.remedy)]
        else:
            faults += found.faults
            warnings += found.warnings if entry in meant or not meant else ()
            accounts.append(found.reading)
    ready = [] if faults else [entry.name for entry in PROBLEMS if entry.name not in lacking]
    warnings, reading = list(dict.fromkeys(warnings)), merged_accounts(accounts)
    if as_json:
        listed = [asdict(fault) for fault in dict.fromkeys(faults)]
        record = {"case": opened.name, "ready": ready, "lacking": lacking, "faults": listed, "warnings": warnings}
        say_json(record | {"units": opened.units, "reading": reading})
    if faults:
        raise CaseError(faults)
    if not as_json:
        say(f"{opened.name}: no faults. Ready for: {', '.join(ready) or 'no problem yet'}.")
        for name, needs in lacking.items():
            say(f"  {name} would need: {', '.join(dict.fromkeys(needs))}")
        if ready:
            _say_reading(opened.units, reading)
        for warning in warnings:
            say(f"Note: {warning}")


def _say_reading(units: Mapping[str, str], reading: Sequence[Mapping[str, Any]]) -> None:
    stated = ", ".join(f"{dimension} in {unit}" for dimension, unit in units.items())
    say(f"Units: {stated or 'none given, so numbers stay as typed'}.")
    for file in reading:
        say(file["file"] if file["used"] else f"{file['file']}: not used")
        for key, title, separator in (
            ("used", "used", ", "),
            ("unused", "not used", ", "),
            ("defaults", "defaults", "; "),
        ):
            if file[key]:
                say(f"  {title}: {separator.join(file[key])}")


def _findings(entry: Entry, case: Case) -> _Findings:
    try:
        reader = read_for(entry, case)
    except CaseError as error:
        return _Findings(error.faults)
    except UsageError as error:
        cause = str(error).removeprefix("case.toml, ").rstrip(".?")
        return _Findings((Fault("case.toml", None, None, cause, "Correct the setting."),))
    return _Findings((), tuple(reader.warnings), reader.account())
