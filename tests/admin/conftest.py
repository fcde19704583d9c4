import pytest
from flask import Flask
from jinja2 import FileSystemBytecodeCache

from .desk import Person, mount, office


@pytest.fixture(autouse=True)
def _compile_each_template_once(monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    monkeypatch.setattr(Flask, "jinja_options", {"bytecode_cache": FileSystemBytecodeCache(folder)})


@pytest.fixture
def desk(site):
    """``User_root`` administers everything, and ``User_boss`` the domain ``Merchant_1``."""
    site.add(*office("User_root"), *office("User_boss", "Merchant_1"))
    return mount(site)


@pytest.fixture
def root(desk):
    return Person(desk, "root")


@pytest.fixture
def boss(desk):
    return Person(desk, "boss")
