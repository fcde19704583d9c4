"""Casbin models of each usual kind."""

ALLOW = "some(where (p.eft == allow))"


def model(matcher, *, r="sub, obj, act", p="sub, obj, act", e=ALLOW, **roles):
    definitions = "".join(f"{name} = {slots}\n" for name, slots in roles.items())
    return (
        f"[request_definition]\nr = {r}\n[policy_definition]\np = {p}\n"
        f"[role_definition]\n{definitions}[policy_effect]\ne = {e}\n[matchers]\nm = {matcher}\n"
    )


SAME = "r.obj == p.obj && r.act == p.act"
BY_ROLE = f"g(r.sub, p.sub) && {SAME}"
EFFECTS = "sub, obj, act, eft"
FOUR = "sub, dom, obj, act"

ACL = model(f"r.sub == p.sub && {SAME}")
RBAC = model(BY_ROLE, g="_, _")
DENY = model(BY_ROLE, p=EFFECTS, e=f"{ALLOW} && !some(where (p.eft == deny))", g="_, _")
UNLESS_DENIED = model(BY_ROLE, p=EFFECTS, e="!some(where (p.eft == deny))", g="_, _")
TENANTS = model(f"g(r.sub, p.sub, r.dom) && r.dom == p.dom && {SAME}", r=FOUR, p=FOUR, g="_, _, _")
ROLES_BY_DOMAIN = model(f"g(r.sub, p.sub, r.dom) && {SAME}", r=FOUR, g="_, _, _")
EVAL = model(f"eval(p.rule) && {SAME}", p="rule, obj, act")
