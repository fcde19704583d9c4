import shutil
import subprocess

from ..support.servers import free_port, missing
from .commands import blocks, serving, shell


def test_the_tutorials_commands_print_what_it_says(tmp_path):
    if not shutil.which("curl"):
        missing("curl", "apt-get install curl")
    (tmp_path / "app.py").write_text("\n\n".join(blocks("tutorial.md", "python")))
    (run,) = [block for block in blocks("tutorial.md", "sh") if block.startswith("flask run")]
    steps = f"\n{''.join(blocks('tutorial.md', 'console'))}".split("\n$ ")[1:]
    assert len(steps) > 10
    assert "flask authz lint\nNo findings.\n" in steps

    port = free_port()
    with serving(run, tmp_path, port, FLASK_RUN_PORT=str(port)):
        for step in steps:
            command, _, expected = step.strip().partition("\n")
            command = shell(command.replace(":5000/", f":{port}/"), tmp_path)
            done = subprocess.run(**command, capture_output=True, text=True)
            assert done.returncode == 0, done
            assert expected in ("...", (done.stdout + done.stderr).strip()), done
