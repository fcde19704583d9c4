"""The servers and databases that a run's benchmarks share, each made when it is first needed."""

import tempfile
from contextlib import ExitStack
from functools import cached_property
from itertools import islice

from flask_ignis_authz import Schema

from ..support.servers import PostgreSQL, Valkey
from ..support.site import Site
from .measure import Targets
from .workload import SIZES, other_tenants, workload

DATABASES = ["SQLite", "PostgreSQL"]


class Stage(ExitStack):
    def __init__(self, full, against):
        super().__init__()
        #: The earlier commit to compare with.
        self.against = against
        #: Edges in the small database and in the large one.
        self.scales = (100_000, 1_000_000) if full else (20_000, 200_000)
        self.targets = Targets()
        self.folder = self.enter_context(tempfile.TemporaryDirectory())
        self._filled = {}
        self._made = 0

    @cached_property
    def valkey(self):
        return self.enter_context(Valkey())

    @cached_property
    def postgresql(self):
        return self.enter_context(PostgreSQL())

    def site(self, url, **options):
        site = Site(url, **options)
        self.callback(site.close)
        return site

    def empty(self, database):
        self._made += 1
        if database == "SQLite":
            return f"sqlite:///{self.folder}/{self._made}.db"
        return self.postgresql.new_database()

    def filled(self, database, edges):
        """The URL of a database with that many edges, the workloads' among them."""
        if (database, edges) not in self._filled:
            url = self._filled[database, edges] = self.empty(database)
            site = self.site(url, schema=Schema(history=False))
            own = {edge for size in SIZES for edge in workload(size).edges}
            site.add(*own)
            others = other_tenants(edges - len(own))
            while batch := list(islice(others, 100_000)):
                site.add(*batch)
            self.settle(site)
        return self._filled[database, edges]

    def settle(self, site):
        """Do now what PostgreSQL's autovacuum would do in the middle of a measurement."""
        if site.engine.name == "postgresql":
            with site.engine.connect().execution_options(
                isolation_level="AUTOCOMMIT"
            ) as connection:
                connection.exec_driver_sql("VACUUM ANALYZE")
                connection.exec_driver_sql("CHECKPOINT")
