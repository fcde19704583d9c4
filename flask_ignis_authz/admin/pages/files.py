"""Import a sheet of people or a policy file, after a preview; and export the policy."""

from __future__ import annotations

import base64
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from io import BytesIO
from tempfile import TemporaryFile
from typing import IO

from flask import request, send_file, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import ACYCLIC
from ...core.errors import PolicyError, PolicyFileError
from ...core.names import ANYONE
from ...core.records import Change, Record
from .. import preview
from ..authority import Administrator
from ..changes import plan, warning_for
from ..errors import (
    Conflict,
    EdgeForbidden,
    EdgeInvalid,
    Forbidden,
    Invalid,
    Refusal,
    TooLarge,
    invalid,
    refusal_of,
)
from ..views import MIB, Views
from . import sheets
from .rendering import digest, redirect_after, render

MAX_FILE = 8 * MIB
_SHOWN = 200
_PUT_RIGHT = "Nothing was imported. Put these lines right and try again."

views = Views()


# The confirmation sends the file again, a third longer in Base64.
@views.route("/import", "GET", "POST", max_body=12 * MIB)
def transfer(admin: Administrator) -> ResponseReturnValue:
    if request.method != "POST":
        # Finding the warnings reads every edge, so it is done only when asked for.
        is_asked = "warnings" in request.args and admin.sees_all
        warnings = admin.service.export_warnings() if is_asked else None
        return render(admin, "transfer", export_warnings=warnings)
    replace, seen = "replace" in request.form, request.form.get("seen")
    lines: dict[Record, int] = {}
    try:
        data = _file()
        lines, notes, work_out = _read(admin, data, replace)

        def attempt() -> tuple[list[Change], str | None]:
            changes = work_out()
            warning = warning_for(admin, changes)
            if digest(changes, warning) == seen:
                admin.service.apply(changes)
            return changes, warning

        # A preview has no digest to match, so it writes nothing and needs no lock.
        changes, warning = attempt() if seen is None else admin.service.exclusively(attempt)
        if digest(changes, warning) == seen:
            return redirect_after(url_for(".transfer"), "imported", changes)
    except PolicyFileError as error:
        refusal: Refusal = Invalid(_PUT_RIGHT)
        return render(admin, "transfer", refusal=refusal, problems=error.problems, shown=_SHOWN)
    except (EdgeForbidden, EdgeInvalid) as error:
        at_fault = [
            (n, str(error)) for r, n in lines.items() if r.identity == error.record.identity
        ]
        kind = Invalid if isinstance(error, Invalid) else Forbidden
        refusal = kind(_PUT_RIGHT) if at_fault else error
        return render(admin, "transfer", refusal=refusal, problems=at_fault, shown=_SHOWN)
    except (Refusal, PolicyError) as error:
        return render(admin, "transfer", refusal=refusal_of(error))

    moved = "The rules have changed since the preview, so nothing was imported. Here is a new one."
    return render(
        admin,
        "preview",
        refusal=None if seen is None else Conflict(moved),
        groups={
            "removed": [change for change in changes if not change.after],
            "added": [change for change in changes if not change.before],
            "given another expiry": [change for change in changes if all(change)],
        },
        unchanged=len(lines) - len({change.after for change in changes} - {None}),
        impact=preview.of_changes(admin, changes),
        notes=sorted(notes),
        shown=_SHOWN,
        carried=base64.b64encode(data).decode(),
        seen=digest(changes, warning),
        warning=warning,
        replace=replace,
    )


@views.route("/import/people.csv")
def sheet_template(admin: Administrator) -> ResponseReturnValue:
    return send_file(BytesIO(sheets.template(admin)), "text/csv", True, "people.csv")


@views.route("/export")
def export(admin: Administrator) -> ResponseReturnValue:
    with ExitStack() as on_error:
        file: IO[bytes] = on_error.enter_context(TemporaryFile()) if admin.sees_all else BytesIO()
        admin.service.export(file, admin.domains())
        file.seek(0)
        on_error.pop_all()  # from here on, the response closes it
    return send_file(file, "text/csv", True, "policy.csv")


def _file() -> bytes:
    upload, text = request.files.get("file"), request.form.get("text", "")
    if upload and text.strip():
        raise invalid("file", "Choose a file or paste its lines, but not both.")
    if "carried" in request.form:
        try:
            data = base64.b64decode(request.form["carried"], validate=True)
        except ValueError:
            raise invalid("file", "The file was damaged on its way. Choose it again.") from None
    elif upload:
        data = upload.read(MAX_FILE + 1)
    elif text.strip():
        data = text.encode()
    else:
        raise invalid("file", "Choose a file, or paste its lines.")
    if len(data) > MAX_FILE:
        raise TooLarge(f"The file is past {MAX_FILE // MIB} MiB. Use 'flask authz import' for it.")
    return data


def _read(
    admin: Administrator, data: bytes, replace: bool
) -> tuple[dict[Record, int], list[tuple[int, str]], Callable[[], list[Change]]]:
    """Each edge with its line number, the notes, and a way to work out what would change."""
    if (sheet := admin.service.read_sheet(data, sheets.tenant_words(admin))) is None:
        lines, notes = _parse(admin, data)
        return lines, notes, lambda: _plan(admin, data, lines, replace)
    if replace:
        raise invalid("file", "A sheet of people only adds roles, so it cannot replace the rules.")
    if not (sheet.rows or sheet.problems):
        raise invalid(
            "file", "The sheet has no people in it. Add a row for each, under the header."
        )
    if not admin.may_somewhere("create"):
        raise Forbidden("You may not add rules.")
    assignments = sheets.Assignments(admin, sheet, _within(admin, "create"))
    return assignments.lines, sheet.notes, assignments.changes


def _parse(admin: Administrator, data: bytes) -> tuple[dict[Record, int], list[tuple[int, str]]]:
    lines, notes = admin.service.parse_file(data, admin.domains())
    if not lines:
        raise invalid("file", "The file has no rules in it.")
    domains = _within(admin, "create")
    if outside := [n for r, n in lines.items() if domains is not None and r.scope not in domains]:
        shown = ", ".join(map(str, outside[:10])) + (" and more" if len(outside) > 10 else "")
        raise Forbidden(f"Nothing was imported. These lines are outside your domains: {shown}.")
    return lines, notes


def _plan(
    admin: Administrator, data: bytes, lines: Mapping[Record, int], replace: bool
) -> list[Change]:
    domains = _within(admin, "delete") if replace else ()
    if replace and domains is not None and not domains:
        raise Forbidden("You may not remove rules, so you cannot replace them.")
    # A tenant's export holds the edges of everyone in their domains, and must import again.
    closed = [record for record in lines if not admin.may_write("create", record)]
    repeated = {row.record for row in admin.service.stored(closed)}
    add = [record for record in lines if record not in repeated]
    if admin.schema.existing or any(r.variant in ACYCLIC or r.subject == ANYONE for r in add):
        try:
            admin.service.check_file(data, replace=domains is None)
        except PolicyFileError as error:
            skipped = {lines[record] for record in closed if record in repeated}
            if problems := [problem for problem in error.problems if problem[0] not in skipped]:
                raise PolicyFileError(problems) from None
    kept = {record.identity for record in lines}
    lacking = (r for r in admin.service.edges(domains) if r.identity not in kept)
    return plan(admin, add, [record for record in lacking if admin.may_write("delete", record)])


def _within(admin: Administrator, action: str) -> Collection[str] | None:
    """Where they may do ``action`` and also read, since a preview shows what is stored."""
    limits = [
        set(domains) for domains in map(admin.domains, (action, "read")) if domains is not None
    ]
    return set.intersection(*limits) if limits else None
