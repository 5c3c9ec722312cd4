import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from hemlang.runtime import cli


def complete(line):
    environment = {"_HEM_COMPLETE": "bash_complete", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    return CliRunner().invoke(cli.hem, env=environment, prog_name="hem", catch_exceptions=False).stdout.split()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("hem exa", "plain,examples"),
        ("hem run mine.hem --wat", "plain,--watch"),
        ("hem run mi", "file,mi"),
        ("hem fmt a.hem b", "file,b"),
        ("hem run mine.hem --out re", "file,re"),
        ("hem new mine --from sick_sicker", "plain,sick_sicker"),
        ("hem completion z", "plain,zsh"),
    ],
)
def test_what_is_offered(line, expected):
    assert expected in complete(line)


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_each_shell_has_a_script(hem, shell):
    assert f"_HEM_COMPLETE={shell}_complete" in hem("completion", shell).stdout


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_with_the_script(hem):
    typed = "COMP_WORDS=(hem new mine --from remdesi); COMP_CWORD=4; _hem_completion hem; echo ${COMPREPLY[0]}"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = hem("completion", "bash").stdout + typed
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True) == "remdesivir\n"
