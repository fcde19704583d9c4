"""What cannot work is refused at start-up, with its cause."""

import pytest
from casbin.persist.adapter_filtered import FilteredAdapter as CasbinFilteredAdapter
from casbin.persist.adapters.asyncio import AsyncFileAdapter
from flask import Flask

from flask_ignis_authz import (
    SCOPED_MODEL,
    Authz,
    CasbinEnforcer,
    ConfigurationError,
    FilteredAdapter,
    ScopedAdapter,
)

from . import models
from .models import model


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ("nope(r.sub, p.sub)", r"nope\(\) is not built in"),
        ("g2(r.sub, p.sub)", r"g2\(\) is not built in"),
        ("r.sbu == p.sub", "r.sbu is not defined"),
        ("r.sub == p.owner", "p.owner is not defined"),
        ("true", "true is not defined"),
        ("g(r.sub)", "takes 2 or 3 values, not 1"),
        ("keyMatch(r.obj)", "takes 2 values, not 1"),
        ("r.sub.age > 18", "r.sub is a string.*normalize"),
        ("r.sub.__class__ == 1", "does not read the attribute"),
        ("(lambda: 1)()", "does not evaluate"),
        ("eval(r.sub)", "one field of the policy"),
        ("r.sub ==", "not an expression"),
        ("r.sub", "not true or false"),
    ],
)
@pytest.mark.parametrize("before", ["", "True || ", "False && "])
def test_a_matcher_that_cannot_run_is_refused_even_behind_a_short_circuit(
    before, part, cause, serve, site
):
    with pytest.raises(ConfigurationError, match=cause):
        serve(model(before + part, g="_, _"), "")

    scoped = f"{SCOPED_MODEL.partition('[matchers]')[0]}[matchers]\nm = {before}{part}"
    with pytest.raises(ConfigurationError, match="matcher cannot run"):
        CasbinEnforcer(
            model_text=scoped.replace("g2(", "g6("), adapter=ScopedAdapter(site.db), scoped=True
        )


def test_one_equals_sign_is_refused_since_pycasbin_would_skip_that_comparison(serve):
    with pytest.raises(ConfigurationError, match="not an expression"):
        serve(model("r.sub = p.sub && r.obj == p.obj"), "")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("nonsense", {}, "cannot be read"),
        ("[request_definition]\nr = sub", {}, "policy_definition"),
        (model("True", e="some(where(p.eft==allow))"), {}, "does not support the effect"),
        (model("True", g="_, _, (_, _)"), {}, "Conditional role links are not supported"),
        (model("True", g="_, _, _, (_, _)"), {}, "Conditional role links are not supported"),
        (model("True", g="_"), {}, "role definition g must be"),
        (models.RBAC, {"domain_matching": ("g", "keyMatch2")}, "Pattern role links are not"),
        (models.RBAC, {"functions": {"g": max}}, "Pattern role links are not supported"),
        (model("True", r="sub, act"), {}, "normalize"),
        (model("True", r="sub, act, obj"), {}, "normalize"),
        (model("True", r="sub, obj, act, dom"), {}, "normalize"),
        (models.ACL, {"normalize": "subject"}, "normalize is a function"),
        (models.ACL, {"functions": [len]}, "functions maps"),
        (models.ACL, {"pool_sise": 2}, "Did you mean pool_size"),
        (models.ACL, {"scoped": True}, "go together"),
        (models.RBAC, {"domain_matching": ("g", "keyMatch")}, "no 'g = _, _, _'"),
        (models.TENANTS, {"domain_matching": ("g2", "keyMatch")}, "no 'g2 = _, _, _'"),
        (models.TENANTS, {"domain_matching": ("g", "glob")}, "one of keyMatch"),
        (models.TENANTS, {"domain_matching": "keyMatch"}, "one of keyMatch"),
    ],
)
def test_a_wrong_model_or_option_is_refused(text, options, cause, serve):
    with pytest.raises(ConfigurationError, match=cause):
        serve(text, "", **options)


@pytest.mark.parametrize(
    "adapter", [None, 7, FilteredAdapter, CasbinFilteredAdapter(), AsyncFileAdapter("policy.csv")]
)
def test_an_adapter_that_would_load_nothing_is_refused(adapter, serve):
    with pytest.raises(ConfigurationError, match="adapter is a policy file's path"):
        serve(models.UNLESS_DENIED, adapter)


@pytest.mark.parametrize("answer", ["abc", ("a", "b"), {"sub": 1, "obj": 2, "act": 3}, None])
def test_normalize_must_give_the_models_tuple(answer, serve):
    with pytest.raises(ConfigurationError, match=r"tuple \(sub, obj, act\)"):
        serve(models.ACL, "", normalize=lambda request: answer).can()


def test_normalize_sees_the_conditions(serve):
    text = model("r.sub == p.sub && ipMatch(r.ip, p.net)", r="sub, ip", p="sub, net")
    ours = serve(text, "p, User_1, 10.0.0.0/8", normalize=lambda r: (r.subject, r.conditions["ip"]))
    assert ours.can(conditions={"ip": "10.1.2.3"})
    assert not ours.can(conditions={"ip": "11.1.2.3"})


def test_a_model_comes_from_one_file_or_one_text(tmp_path, policy_file, serve):
    path = tmp_path / "model.conf"
    for options in [{}, {"model_path": path, "model_text": models.ACL}, {"model_path": path}]:
        with pytest.raises(ConfigurationError, match=r"either model_path|cannot be read"):
            CasbinEnforcer(adapter=policy_file, **options)
    path.write_text(models.ACL, "utf-8-sig")
    assert serve(None, "p, User_1, doc, read", model_path=path).can()


def test_an_enforcer_that_was_never_added_says_so(policy_file):
    app = Flask("app")
    Authz(app)
    with app.app_context(), pytest.raises(ConfigurationError, match="add_enforcer"):
        CasbinEnforcer(model_text=models.ACL, adapter=policy_file).build_rules({"id": 1}, "Shop_1")
