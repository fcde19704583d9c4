"""``Authz``, the Flask extension."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

from flask import has_request_context
from flask.app import Flask  # not flask.Flask, which OpenTelemetry replaces with a subclass
from sqlalchemy import ColumnElement, Select, inspect, select
from sqlalchemy.orm.util import AliasedClass

from . import questions
from .cli import commands
from .core.definitions import Actions
from .core.domain_set import DomainSet
from .core.edges import Edge
from .core.errors import ConfigurationError
from .core.explanation import Explanation
from .core.listings import Permissions
from .core.names import EVERY, STORED_ENFORCER, resource_name
from .core.protocols import Enforcer
from .core.schema import Schema
from .engine.enforcer import CasbinEnforcer
from .engine.scoped import SCOPED_MODEL
from .guard.compat import refuse_if_connecting
from .guard.dispatch import install_dispatcher
from .guard.domains import Domain, Row
from .guard.errors import NoDomain, Outage
from .guard.guard import Callbacks, not_initialised
from .guard.pipeline import CURRENT, Current, decide, enforce
from .guard.request_state import current_flask, current_state
from .guard.routes import outdate_routes
from .guard.row_source import as_row
from .guard.rule import Rule
from .guard.signals import publish
from .policy import Policy, holders
from .rows.declarations import declaration
from .rows.finder import follow_writes
from .rows.forgetting import follow_deletes
from .rows.naming import name_of
from .rows.registry import Models
from .state import AppState, outage_as_503, require_writer
from .store.columns import is_column
from .store.load import ScopedAdapter
from .store.where import DomainColumn
from .store.writer import Writer

if TYPE_CHECKING:
    from flask_sqlalchemy import SQLAlchemy

Callback = TypeVar("Callback", bound=Callable[..., Any])


class Authz:
    """Authorization for one or more Flask apps.

    :param app: An app to call ``init_app`` on at once.
    :param db: Flask-SQLAlchemy's object. With it, the policy's tables are declared on its
        metadata, and the scoped enforcer is registered under the name ``casbin``.
    :param schema: The tables' names, and the types of users, roles and domains.
    :param redis: A Redis client of your own, in place of ``AUTHZ_REDIS_URL``.
    """

    def __init__(
        self,
        app: Flask | None = None,
        *,
        db: SQLAlchemy | None = None,
        schema: Schema = Schema(),
        redis: Any = None,
    ) -> None:
        self._schema = schema
        self._redis = redis
        self._callbacks = Callbacks()
        self._models = Models(schema)
        self._enforcers: dict[str, Enforcer] = {}
        self._default_enforcer: str | None = None
        self._apps: WeakKeyDictionary[Flask, AppState] = WeakKeyDictionary()
        self._writer: Writer | None = None
        if db is not None:
            adapter = ScopedAdapter(db, schema)
            self._writer = Writer(adapter.database, self._state)
            scoped = CasbinEnforcer(model_text=SCOPED_MODEL, adapter=adapter, scoped=True)
            self.add_enforcer(STORED_ENFORCER, scoped)
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Flask) -> None:
        """Read and check the app's ``AUTHZ_`` config, and set up the enforcers for it."""
        if not isinstance(app, Flask):
            raise ConfigurationError(
                f"Authz needs the Flask app here; got a {type(app).__name__}. The database is "
                "passed by keyword: Authz(db=db)."
            )
        if "authz" in app.extensions:
            raise ConfigurationError(
                f"Authz is already set up on the app {app.name!r}. Call init_app once, on one "
                "Authz object; Authz(app) has called it for you."
            )
        state = app.extensions["authz"] = AppState(
            app, self._schema, self._callbacks, self._redis, self._writer, self._models
        )
        try:
            for name, enforcer in self._enforcers.items():
                state.add_enforcer(app, name, enforcer, name == self._default_enforcer)
        except BaseException:
            del app.extensions["authz"]
            raise
        self._apps[app] = state
        app.add_template_global(self._can_in_template, "can")
        app.cli.add_command(commands)
        install_dispatcher(app)

    # Set-up

    def model(
        self,
        cls: type,
        *,
        parent: Any = None,
        is_domain: bool = False,
        owner: Any = None,
        facts: Mapping[str, Any] | None = None,
        type: str | None = None,
    ) -> None:
        """Declare where a mapped class's rows belong, and who owns them.

        :param parent: A many-to-one relationship to a declared model, or ``from_column(...)``. Of
            a list, the first that is not NULL counts.
        :param is_domain: Roles can be held in each row, which is named ``Type_id``.
        :param owner: A column of user ids, or a list of them. It gives the fact ``own``.
        :param facts: Names for conditions, each mapped to a column or a hybrid property.
        :param type: The type in its rows' names, if not the name of the class.
        """
        self._store()
        self._models.add(declaration(cls, parent, is_domain, owner, facts, type))
        follow_writes()
        follow_deletes()
        outdate_routes()  # so that the start-up checks run again

    def user_loader(self, callback: Callback) -> Callback:
        """Register the function that gives the current user, or ``None`` for nobody."""
        return self._register("user_loader", callback)

    def domain_resolver(self, callback: Callback) -> Callback:
        """Register the function that gives the domain, for rules that name none."""
        return self._register("domain_resolver", callback)

    def cache_key(self, callback: Callback) -> Callback:
        """Register the function that gives a user's key in Redis, in place of their name."""
        return self._register("cache_key", callback)

    def cache_scope(self, callback: Callback) -> Callback:
        """Register the function whose string separates everything that is cached.

        It is for tables that a search path or row-level security chooses for each request.
        """
        return self._register("cache_scope", callback)

    def add_enforcer(self, name: str, enforcer: Enforcer, *, default: bool = False) -> None:
        """Register an enforcer. The first one is the default, unless another says ``default``."""
        if not (isinstance(name, str) and name):
            raise ConfigurationError(f"An enforcer's name is a string; got {name!r:.80}.")
        if name in self._enforcers:
            raise ConfigurationError(f"An enforcer named {name!r} is already registered.")
        if default and self._default_enforcer:
            raise ConfigurationError(f"{self._default_enforcer!r} is already the default enforcer.")
        methods = (getattr(enforcer, method, None) for method in ("build_rules", "evaluate"))
        if isinstance(enforcer, type) or not all(map(callable, methods)):
            raise ConfigurationError(
                "An enforcer is an object with build_rules(user, domain) and "
                f"evaluate(rules, request); got {enforcer!r:.80}."
            )
        for app, state in self._apps.items():
            state.add_enforcer(app, name, enforcer, default)
        self._enforcers[name] = enforcer
        if default:
            self._default_enforcer = name

    # Checks

    def can(
        self,
        action: str,
        resource: str | type | Row,
        *,
        row: Row | Current = CURRENT,
        domain: Domain | Current = CURRENT,
        user: Any = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> bool:
        """Whether a user may do ``action`` on ``resource``. It needs an app context only.

        :param resource: A name, a model class, or a row of a declared model.
        :param row: The row whose domains and facts count, for a resource other than its own.
        :param domain: Left out: the domain that was checked for this route, else its protected
            blueprint's, else the resolver's, else ``SYSTEM_WIDE``. A row must lie in it, if given.
        :param user: A user object, a name such as ``"User_7"``, or ``None`` for nobody.
            Left out: the current user.
        """
        rule = _rule(action, resource, domain, conditions, enforcer, row)
        verdict = decide(self._state(), rule, user)
        publish(verdict)
        return verdict.allowed

    def require(
        self,
        action: str,
        resource: str | type | Row,
        *,
        row: Row | Current = CURRENT,
        domain: Domain | Current = CURRENT,
        user: Any = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> None:
        """Like ``can``, but raise 401 or 403 in place of returning ``False``."""
        rule = _rule(action, resource, domain, conditions, enforcer, row)
        enforce(decide(self._state(), rule, user))

    @property
    def domain(self) -> str | None:
        """The domain that this request's route was checked in, or ``None`` if it was not."""
        return current_state().domain

    @property
    def row(self) -> Any:
        """The row that this request's route was checked on, or ``None`` if it was not."""
        return current_state().row

    def skip(self) -> None:
        """Let this request pass the checks that are still to come."""
        if not has_request_context():
            raise ConfigurationError("authz.skip() is for one request, and there is none now.")
        current_state().skipped = True

    # Questions

    def explain(
        self,
        action: str,
        resource: str | type | Row,
        *,
        row: Row | Current = CURRENT,
        domain: Domain | Current = CURRENT,
        user: Any = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> Explanation:
        """Like ``can``, but say why: the step, and the grants that matched or came closest."""
        state, rule = self._state(), _rule(action, resource, domain, conditions, enforcer, row)
        return questions.explain(state, rule, user)

    def select(
        self,
        action: str,
        model: type,
        *,
        domain: Domain | Current = CURRENT,
        user: Any = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> Select[Any]:
        """``select(model)`` of exactly the rows that ``can`` allows.

        :param model: A declared class, or an alias of one.
        :param domain: Only the rows that lie in this one. Left out: those of all domains.
        """
        cls = _class_of(model)
        if not isinstance(cls, type) or isinstance(domain, DomainColumn):
            raise ConfigurationError(
                "authz.select takes a model that authz.model has declared, and reads its domains "
                "from there. For a name or from_column, use authz.where."
            )
        rule = _rule(action, cls, domain, conditions, enforcer)
        allowed = questions.rows_where(self._state(), rule, user, model, cls)
        return select(model).where(allowed)

    def where(
        self,
        action: str,
        resource: str | type,
        *,
        domain: DomainColumn | Domain | Current = CURRENT,
        user: Any = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> ColumnElement[bool]:
        """A condition for your own query, which holds for the rows that ``can`` would allow.

        For a declared model, or an alias of one, with no ``domain``, it is that of ``select``.

        :param domain: ``from_column(Order.merchant_id, "Merchant")``. Given as for ``can``, or
            left out, it is one domain, and every row of the query is taken to be in it.
        :param conditions: As for ``can``, but a value may be a column.
        """
        cls, column = _class_of(resource), None
        if domain is CURRENT and isinstance(cls, type) and self._models.of_class(cls):
            rule = _rule(action, cls, domain, conditions, enforcer)
            return questions.rows_where(self._state(), rule, user, resource, cls)
        if isinstance(domain, DomainColumn):
            column, domain = domain, CURRENT
        elif is_column(domain):
            raise ConfigurationError("Pass a column as domain=from_column(column, 'Merchant').")
        rule = _rule(action, resource_name(cls), domain, conditions, enforcer)
        return questions.where(self._state(), rule, user, column)

    def domains_for(
        self,
        action: str,
        resource: str | type,
        *,
        user: Any = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> DomainSet:
        """The domains in which ``can`` would allow this: some, or all but some."""
        rule = _rule(action, resource_name(resource), CURRENT, conditions, enforcer)
        return questions.domains_for(self._state(), rule, user)

    def who_can(
        self,
        action: str,
        resource: str | type | Row,
        *,
        row: Row | Current = CURRENT,
        domain: Domain | Current = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> Iterator[str]:
        """The names of the users whom the stored edges allow, read as you iterate."""
        rule = _rule(action, resource, domain, conditions, enforcer, row)
        return questions.who_can(self._state(), rule)

    def roles_for(
        self,
        *,
        user: Any = CURRENT,
        domain: Domain | Current = CURRENT,
        enforcer: str | None = None,
    ) -> list[str]:
        """The roles that the stored edges give a user in a domain, inherited ones too, in order."""
        return questions.roles_for(self._state(), _rule(EVERY, EVERY, domain, None, enforcer), user)

    def permissions_for(
        self,
        *,
        user: Any = CURRENT,
        domain: Domain | Current = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> Permissions:
        """The (action, resource) pairs that ``can`` would allow a user in a domain."""
        rule = _rule(EVERY, EVERY, domain, conditions, enforcer)
        return questions.permissions_for(self._state(), rule, user)

    def can_many(
        self,
        checks: Iterable[questions.Check],
        *,
        domain: Domain | Current = CURRENT,
        user: Any = CURRENT,
        conditions: Mapping[str, Any] | None = None,
        enforcer: str | None = None,
    ) -> list[bool]:
        """What ``can`` says to each check, for one load of the user's edges.

        :param checks: Each is ``(action, resource)``, ``(action, resource, domain)`` or a
            ``Rule``. The other arguments fill in what a check leaves out.
        """
        state, shared = self._state(), _rule(EVERY, EVERY, domain, conditions, enforcer)
        return questions.can_many(state, shared, user, checks)

    # The policy

    def role(
        self,
        name: str,
        *,
        can: Actions | None = None,
        can_own: Actions | None = None,
        cannot: Actions | None = None,
        inherits: str | Iterable[str] = (),
        description: str | None = None,
    ) -> None:
        """Define a role, or what ``AUTHENTICATED`` or ``ANYONE`` may do. ``sync`` stores it.

        :param can: From a resource to one action or several.
        :param can_own: The same, for the rows that the caller owns.
        :param cannot: The same, as denies.
        :param inherits: One defined role or several, whose grants and denies this one gets too.
        """
        self._store().definitions.add_role(name, can, can_own, cannot, inherits, description)
        outdate_routes()  # so that the start-up checks run again

    def define(self, *edges: Edge) -> None:
        """Define other edges of the shared policy, such as ``ActionInherits("read", "manage")``."""
        self._store().definitions.add_edges(*edges)
        outdate_routes()

    def members(
        self, model: type, *, domain: object, role: str | Iterable[str] | None = None
    ) -> Select[Any]:
        """``select(model)`` of the users or groups with a live assignment in exactly ``domain``."""
        with outage_as_503():
            return holders.members(self._state(), model, domain, role)

    def name_of(self, thing: object) -> str:
        """The policy's name for a user object, a group's row or a domain's row."""
        return name_of(self._state(), thing)

    @property
    def policy(self) -> Policy:
        """The stored edges."""
        return Policy(self._store())

    def invalidate(self, user: Any = None) -> None:
        """Drop a user's cached rules, or everyone's, after writing the tables with your own SQL.

        ``user`` may also be a group, or a role's whole name. Inside a transaction, it is done again
        when that commits.
        """
        self._state().invalidate(user)

    def rebuild(self, user: Any) -> None:
        """``invalidate(user)``, then load their rules again for the domains that were cached."""
        self._state().rebuild(user)

    def _can_in_template(self, *arguments: Any, **options: Any) -> bool:
        try:
            return self.can(*arguments, **options)
        except (NoDomain, Outage):
            return False  # the page may be the very one that reports the 400 or the 503

    def _store(self) -> Writer:
        return require_writer(self._writer)

    def _state(self) -> AppState:
        app = current_flask()
        state = self._apps.get(app)
        if state is None:
            raise not_initialised(app)
        return state

    def _register(self, name: str, callback: Callback) -> Callback:
        if not callable(callback):
            raise ConfigurationError(f"@authz.{name} takes a function; got {callback!r:.80}.")
        setattr(self._callbacks, name, callback)
        return callback


def _class_of(resource: Any) -> Any:
    return inspect(resource).class_ if isinstance(resource, AliasedClass) else resource


def _rule(
    action: str,
    resource: str | type | Row,
    domain: Domain | Current,
    conditions: Mapping[str, Any] | None,
    enforcer: str | None,
    row: Any = CURRENT,
) -> Rule:
    try:
        # A domain or a row of None is most likely a failed lookup. Ignoring it could skip a deny.
        if domain is None:
            raise ConfigurationError("domain is None. Name one, pass SYSTEM_WIDE, or leave it out.")
        if row is not CURRENT and as_row(row) is None:
            raise ConfigurationError(f"row= takes an object of a declared model; got {row!r:.80}.")
        return Rule(
            action,
            resource,
            row=None if row is CURRENT else row,
            domain=None if domain is CURRENT else domain,
            conditions=conditions,
            enforcer=enforcer,
        )
    except Exception as error:
        refuse_if_connecting(error)
        raise
