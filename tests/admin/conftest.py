import pytest
from flask import Flask
from jinja2 import FileSystemBytecodeCache

from .client import AdminClient, admin_grants, mount


@pytest.fixture(autouse=True)
def _compile_each_template_once(monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    monkeypatch.setattr(Flask, "jinja_options", {"bytecode_cache": FileSystemBytecodeCache(folder)})


@pytest.fixture
def admin_site(site):
    """``User_root`` administers everything, and ``User_boss`` the domain ``Merchant_1``."""
    site.add(*admin_grants("User_root"), *admin_grants("User_boss", "Merchant_1"))
    return mount(site)


@pytest.fixture
def root(admin_site):
    return AdminClient(admin_site, "root")


@pytest.fixture
def boss(admin_site):
    return AdminClient(admin_site, "boss")
