"""Every Python example in the README and the manual runs, a page at a time.

If ``tests/manual/`` has a module of a page's name, its ``around(page)`` gives the page the names
that the examples take for granted, yields while they run, and then checks what they built.
"""

import sys
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest
import sqlalchemy as sa
from sybil import Sybil
from sybil.parsers.myst import PythonCodeBlockParser

import flask_ignis_authz as package

pytest.register_assert_rewrite("tests.manual")

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def close_databases():
    engines = set()

    def note(connection):
        engines.add(connection.engine)

    sa.event.listen(sa.Engine, "engine_connect", note)
    yield
    sa.event.remove(sa.Engine, "engine_connect", note)
    for engine in engines:
        engine.dispose()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, request, tmp_path, monkeypatch):
    # As the module of an app in an empty folder, which is where Flask puts its instance folder.
    module = ModuleType("app")
    module.__file__ = str(tmp_path / "app.py")
    monkeypatch.setitem(sys.modules, "app", module)
    monkeypatch.chdir(tmp_path)
    # A page's invisible blocks may ask for a server: fixture("valkey").
    module.fixture = request.getfixturevalue

    document = Sybil([PythonCodeBlockParser()]).parse(page)
    examples = list(document.examples())
    assert examples
    with surroundings(page, module):
        for example in examples:
            source = "\n" * example.line + example.parsed
            exec(compile(source, str(page), "exec"), vars(module))


def surroundings(page, module):
    if not (ROOT / f"tests/manual/{page.stem}.py").exists():
        return nullcontext()
    vars(module).update({name: getattr(package, name) for name in package.__all__})
    return contextmanager(import_module(f"tests.manual.{page.stem}").around)(module)
