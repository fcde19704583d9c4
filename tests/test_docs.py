"""Every Python example in the README and the manual runs, a page at a time."""

import sys
from pathlib import Path
from types import ModuleType

import pytest
import sqlalchemy as sa
from sybil import Sybil
from sybil.parsers.myst import PythonCodeBlockParser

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
    for example in examples:
        source = "\n" * example.line + example.parsed
        exec(compile(source, str(page), "exec"), vars(module))
