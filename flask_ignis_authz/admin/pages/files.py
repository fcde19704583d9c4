"""Import a policy file, after a preview of the difference; and export one."""

from __future__ import annotations

import base64
from collections.abc import Collection
from contextlib import ExitStack
from io import BytesIO
from tempfile import TemporaryFile

from flask import request, send_file, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import HIERARCHIES
from ...core.errors import PolicyError, PolicyFileError
from ...core.records import Change, Record
from ...policy_files.lines import PolicyFile, format_line, parse_policy
from ...store.paging import Listing
from ..authority import Administrator, end_of
from ..changes import plan, store, warning_for
from ..errors import Conflict, Forbidden, Invalid, Refusal, TooLarge, refusal_of
from ..views import MIB, Views
from .rendering import digest, redirect_after, render

MAX_FILE = 8 * MIB
_SHOWN = 200

views = Views()


# The confirmation sends the file again, a third longer in Base64.
@views.route("/import", "GET", "POST", max_body=12 * MIB)
def transfer(admin: Administrator) -> ResponseReturnValue:
    if request.method != "POST":
        return render(admin, "transfer")
    replace, seen = "replace" in request.form, request.form.get("seen")
    try:
        data = _file()
        file = _parse(admin, data)
        if seen is None:
            changes = _plan(admin, data, file, replace)
            warning = warning_for(admin, changes)
        else:

            def confirm() -> tuple[list[Change], str | None]:
                changes = _plan(admin, data, file, replace)
                warning = warning_for(admin, changes)
                if digest(changes, warning) == seen:
                    store(admin, changes)
                return changes, warning

            changes, warning = admin.database.exclusively(confirm)
            if digest(changes, warning) == seen:
                return redirect_after(url_for(".transfer"), "imported", changes)
    except PolicyFileError as error:
        refusal = Invalid("Nothing was imported. Put these lines right and try again.")
        return render(admin, "transfer", refusal=refusal, problems=error.problems, shown=_SHOWN)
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
        unchanged=len(file.lines) - len({change.after for change in changes} - {None}),
        notes=file.notes,
        shown=_SHOWN,
        carried=base64.b64encode(data).decode(),
        seen=digest(changes, warning),
        warning=warning,
        replace=replace,
    )


@views.route("/export")
def export(admin: Administrator) -> ResponseReturnValue:
    if not admin.sees_all:
        # Of an edge that is stored twice, the row that lasts longest counts.
        records = {r.identity: r for r in sorted(_stored(admin, admin.domains()), key=end_of)}
        # Whether a role brings a deny with it may be written where this administrator cannot see.
        lines = (
            format_line(record, carries_deny=record.variant != "grant") + "\n"
            for record in sorted(records.values(), key=lambda record: record.sort_key)
        )
        return send_file(BytesIO("".join(lines).encode()), "text/csv", True, "policy.csv")
    with ExitStack() as on_error:
        file = on_error.enter_context(TemporaryFile())
        admin.state.authz.policy.export(file)
        file.seek(0)
        on_error.pop_all()  # from here on, the response closes it
    return send_file(file, "text/csv", True, "policy.csv")


def _file() -> bytes:
    upload, text = request.files.get("file"), request.form.get("text", "")
    if upload and text.strip():
        raise _field_error("file", "Choose a file or paste its lines, but not both.")
    if "carried" in request.form:
        try:
            data = base64.b64decode(request.form["carried"], validate=True)
        except ValueError:
            raise _field_error(
                "file", "The file was damaged on its way. Choose it again."
            ) from None
    elif upload:
        data = upload.read(MAX_FILE + 1)
    elif text.strip():
        data = text.encode()
    else:
        raise _field_error("file", "Choose a file, or paste its lines.")
    if len(data) > MAX_FILE:
        raise TooLarge(f"The file is past {MAX_FILE // MIB} MiB. Use 'flask authz import' for it.")
    return data


def _field_error(field: str, message: str) -> Invalid:
    return Invalid(message, {field: [message]})


def _parse(admin: Administrator, data: bytes) -> PolicyFile:
    file = parse_policy(data, admin.state.schema)
    file.refuse()
    if not file.lines:
        raise _field_error("file", "The file has no rules in it.")
    domains = _within(admin, "create")
    if outside := [
        n for r, n in file.lines.items() if domains is not None and r.scope not in domains
    ]:
        lines = ", ".join(map(str, outside[:10])) + (" and more" if len(outside) > 10 else "")
        raise Forbidden(f"Nothing was imported. These lines are outside your domains: {lines}.")
    return file


def _plan(admin: Administrator, data: bytes, file: PolicyFile, replace: bool) -> list[Change]:
    domains = _within(admin, "delete") if replace else ()
    if replace and domains is not None and not domains:
        raise Forbidden("You may not remove rules, so you cannot replace them.")
    if admin.state.schema.existing or any(r.variant in HIERARCHIES for r in file.lines):
        # It names the lines that close a cycle, or do not fit the table.
        admin.state.authz.policy.import_file(data, replace=domains is None, dry_run=True)
    kept = {record.identity for record in file.lines}
    lacking = [record for record in _stored(admin, domains) if record.identity not in kept]
    return plan(admin, file.lines, lacking)


def _within(admin: Administrator, action: str) -> Collection[str] | None:
    """Where they may do ``action`` and also read, since a preview shows what is stored."""
    limits = [
        set(domains) for domains in map(admin.domains, (action, "read")) if domains is not None
    ]
    return set.intersection(*limits) if limits else None


def _stored(admin: Administrator, domains: Collection[str] | None) -> list[Record]:
    listing = Listing(domains=domains)
    return admin.read(lambda reader: [row.record for row in reader.all(listing)])
