import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/cli.md"


def test_the_commands_in_the_manual_print_what_it_shows(site, run):
    site.authz.role("clerk", can={"Order": "read"})
    text = PAGE.read_text("utf-8")
    Path("expected.csv").write_text(re.search(r"```text\n(.*?)```", text, re.DOTALL)[1])
    examples = re.findall(r"^\$ flask authz (.*)\n((?:[^$`].*\n)*)", text, re.MULTILINE)
    assert examples
    for command, shown in examples:
        note = "expected.csv, line 1: Skipped as a header.\n"
        assert run(command, int(command == "lint")).output.removeprefix(note) == shown
