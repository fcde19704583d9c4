"""Policy files and pycasbin adapters: how they are read, and when again."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from casbin.persist.adapters import FileAdapter, FilteredFileAdapter, StringAdapter

from flask_ignis_authz import AuthzError, ConfigurationError, UnavailableError
from flask_ignis_authz.engine.model import CasbinModel

from . import models

MAY, MAY_NOT = "p, User_1, doc, read", "p, User_2, doc, read"


class Counting(StringAdapter):
    loads = 0

    def load_policy(self, model):
        self.loads += 1
        super().load_policy(model)


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_no_deny_is_lost_to_a_byte_order_mark_or_a_line_end(encoding, end, serve):
    lines = ["p, User_1, doc, read, deny", "# note", "", "\ufeffp, User_é, doc, read, deny"]
    ours = serve(models.UNLESS_DENIED, end.join(lines).encode(encoding))
    assert [ours.can(user) for user in ("User_1", "User_é", "User_2")] == [False, False, True]


@pytest.mark.parametrize(
    ("cell", "resource"),
    [
        ('"a, b"', "a, b"),
        ('"say ""hi"""', 'say "hi"'),
        ('" a "', " a "),
        ("smile :)", "smile :)"),
        ("sad :(", "sad :("),
        ("f(a, [b, c])", "f(a, [b, c])"),
        ('5" disk', '5" disk'),
        ("a # b", "a # b"),
    ],
)
def test_quotes_and_brackets_in_a_cell(cell, resource, serve):
    assert serve(models.ACL, f"p, User_1, {cell}, read").can(resource=resource)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (models.RBAC, "p, User_1, doc", "p needs 3 values"),
        (models.RBAC, "p, User_1, doc, read, deny", "p needs 3 values"),
        (models.RBAC, "P, User_1, doc, read", "starts with its type"),
        (models.TENANTS, "g, User_1, clerk", "g needs 3 values"),
        (models.EVAL, "p, False && nope(), doc, read", r"nope\(\) is not built in"),
        (models.EVAL, "p, True) or (True, doc, read", "not an expression"),
    ],
)
def test_a_wrong_line_stops_the_start_and_is_named(text, line, cause, serve):
    with pytest.raises(ConfigurationError, match=f"policy.csv: Line 2: .*{cause}"):
        serve(text, f"# first\n{line}")


def test_lines_for_another_model_are_left_alone(serve):
    assert serve(models.ACL, f"g, a, b\np2, c\n{MAY}").can()


@pytest.mark.parametrize("member", ["*", "User_*", "/book/*", "/book/:id", "/book/{id}/page"])
@pytest.mark.parametrize("adapter", [str, StringAdapter])
def test_a_pattern_role_link_is_refused(member, adapter, serve):
    policy = adapter(f"p, banned, doc, read, deny\ng, {member}, banned")
    with pytest.raises(AuthzError, match="Pattern role links are not supported"):
        serve(models.UNLESS_DENIED, policy).can()


def test_a_wildcard_for_another_field_does_not_excuse_a_pattern_role_link(serve):
    text = models.model("g(r.sub, p.sub) && (r.obj == p.obj || p.obj == '*')", g="_, _")
    with pytest.raises(ConfigurationError, match=r"A g line links the pattern '\*'"):
        serve(text, "p, clerk, *, read\ng, *, clerk")


@pytest.mark.parametrize(
    ("matcher", "links"),
    [
        ("g(r.sub, p.sub)", "g, User_1, docs:*\ng, docs:*, clerk"),
        ("g(p.sub, r.sub)", "p, docs:*, doc, read\ng, docs:*, User_1"),
        ("g('*', p.sub)", "g, *, clerk"),
        ("g(r.sub, p.sub)", "g, User_1, clerk\ng, User_st*r*, clerk"),
    ],
)
def test_a_plain_name_may_look_like_a_pattern(matcher, links, serve):
    assert serve(models.model(matcher, g="_, _"), f"p, clerk, doc, read\n{links}").can()


def test_priorities_that_cannot_be_ordered_stop_the_start(serve):
    text = models.model("True", p="priority, eft", e="priority(p.eft) || deny")
    with pytest.raises(ConfigurationError, match="Priorities are whole numbers"):
        serve(text, "p, -1, deny\np, 2, allow")


@pytest.mark.parametrize("function", ["keyMatch3", "keyMatch4", "regexMatch"])
def test_a_domain_that_is_no_pattern_stops_the_start(function, serve):
    with pytest.raises(ConfigurationError, match=r"Line 1: the domain '\*' is no pattern"):
        serve(models.TENANTS, "g, User_1, banned, *", domain_matching=("g", function))


def test_an_error_in_a_matching_function_is_not_taken_for_no_match(serve):
    ours = serve(models.TENANTS, "g, User_1, banned, (S)_{id}", domain_matching=("g", "keyMatch4"))
    with pytest.raises(Exception, match="KeyMatch4: number of tokens"):
        ours.can(domain="S_1")


def test_a_missing_file_stops_the_start(serve, policy_file):
    with pytest.raises(ConfigurationError, match=r"policy\.csv: FileNotFoundError"):
        serve(models.ACL, policy_file)


def test_an_unchanged_file_is_not_opened_again(serve, policy_file, monkeypatch):
    policy_file.write_text(MAY)
    os.utime(policy_file, (1e9, 1e9))
    ours = serve(models.ACL, policy_file)
    opened = count_calls(monkeypatch, Path, "open")
    assert all(ours.can() for _ in range(20))
    assert opened == []


@pytest.mark.parametrize("adapter", [Path, FileAdapter, FilteredFileAdapter])
def test_a_changed_file_counts_at_the_next_check(adapter, serve, policy_file):
    policy_file.write_text(MAY, "utf-8-sig")
    ours = serve(models.ACL, adapter(str(policy_file)))
    for line in [MAY, MAY_NOT] * 10:
        policy_file.write_text(line, "utf-8-sig")
        assert ours.can() is (line == MAY)


def test_a_change_is_seen_even_if_the_files_clock_did_not_move(serve, policy_file, monkeypatch):
    ours = serve(models.ACL, MAY)
    stat = policy_file.stat()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", lambda *_, **__: stat)
        policy_file.write_text(MAY_NOT)
        assert not ours.can()


def test_a_relative_path_survives_a_change_of_folder(serve, policy_file, monkeypatch):
    policy_file.write_text(MAY)
    monkeypatch.chdir(policy_file.parent)
    ours = serve(models.ACL, Path(policy_file.name))
    monkeypatch.chdir("..")
    assert ours.can()


def test_a_file_that_breaks_gives_503_until_it_is_mended(serve, policy_file, caplog):
    ours = serve(models.ACL, MAY)
    policy_file.write_text(f"{MAY}\np, half")
    assert ours.status() == 503
    assert "Line 2" in caplog.text
    policy_file.unlink()
    assert ours.status() == 503
    policy_file.write_text(MAY)
    assert ours.status() == 200


def test_an_adapter_is_read_at_the_first_check_and_after_invalidate(serve):
    adapter = Counting(MAY)
    ours = serve(models.ACL, adapter)
    assert adapter.loads == 0
    assert all(ours.can() for _ in range(20))
    adapter.line = MAY_NOT
    assert (ours.can(), adapter.loads) == (True, 1)
    ours.invalidate()
    assert (ours.can(), ours.can(), adapter.loads) == (False, False, 2)


def test_an_adapter_is_read_after_the_ttl_and_compiled_only_if_it_changed(serve, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr("flask_ignis_authz.engine.adapters.time", clock)
    compiled = count_calls(monkeypatch, CasbinModel, "compile")
    adapter = Counting(MAY)
    ours = serve(models.ACL, adapter, cache_ttl=60)
    assert ours.can()
    clock.monotonic = lambda: 61
    assert (ours.can(), adapter.loads, len(compiled)) == (True, 2, 1)
    adapter.line, clock.monotonic = MAY_NOT, lambda: 122
    assert not ours.can()


def test_with_redis_invalidate_reaches_other_workers(serve, valkey):
    adapters = [Counting(MAY), Counting(MAY)]
    one, other = (serve(models.ACL, a, {"AUTHZ_REDIS_URL": valkey.url}) for a in adapters)
    assert all(worker.can(domain=f"Shop_{n}") for worker in (one, other) for n in range(5))
    assert [adapter.loads for adapter in adapters] == [1, 1]
    adapters[1].line = MAY_NOT
    one.invalidate()
    assert (other.can(), other.can(), adapters[1].loads) == (False, False, 2)


def test_an_invalidate_during_a_read_is_not_lost(serve):
    class Overtaken(Counting):
        def load_policy(self, model):
            super().load_policy(model)
            if self.loads == 1:
                self.line = MAY_NOT
                ours.invalidate()

    ours = serve(models.ACL, Overtaken(MAY))
    assert [ours.can(), ours.can()] == [True, False]


def test_simultaneous_first_checks_read_the_adapter_once(serve):
    class Slow(Counting):
        def load_policy(self, model):
            time.sleep(0.05)
            super().load_policy(model)

    adapter, together = Slow(MAY), threading.Barrier(8)
    ours = serve(models.ACL, adapter)
    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(lambda _: (together.wait(), ours.can())[1], range(8)))
    assert adapter.loads == 1


def test_a_check_gives_up_on_a_load_that_another_has_begun(serve):
    class Reentrant(Counting):
        def load_policy(self, model):
            with pytest.raises(UnavailableError, match="Another request has been loading"):
                ours.can()
            super().load_policy(model)

    ours = serve(models.ACL, Reentrant(MAY), pool_timeout=0.01)
    assert ours.can()


def test_each_cache_scope_has_a_policy_of_its_own_up_to_the_cache_size(serve):
    adapter, lines = Counting(MAY), {"a": MAY, "b": MAY_NOT, "c": MAY}
    ours = serve(models.ACL, adapter, cache_size=2)

    def can(tenant):
        adapter.line = lines[tenant]
        ours.authz.cache_scope(lambda: tenant)
        return ours.can()

    assert (list(map(can, "abab")), adapter.loads) == ([True, False, True, False], 2)
    assert (list(map(can, "cba")), adapter.loads) == ([True, False, True], 4)
    lines.update(a=MAY_NOT, c=MAY_NOT)
    ours.invalidate()
    assert list(map(can, "ac")) == [False, False]


def test_an_adapter_that_fails_gives_503_and_not_the_old_answer(serve):
    adapter = Counting(MAY)
    ours = serve(models.ACL, adapter)
    assert ours.status() == 200
    adapter.line = ""  # which StringAdapter raises for
    ours.invalidate()
    assert [ours.status(), ours.status()] == [503, 503]


def test_a_pycasbin_adapter_in_filtered_mode_is_read_whole(serve):
    class Filtered(Counting):
        def is_filtered(self):
            return True  # plain pycasbin then loads nothing, and this model allows everything

    assert not serve(models.UNLESS_DENIED, Filtered(f"{MAY}, deny")).can()
