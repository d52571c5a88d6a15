"""Does what a reader does with the code blocks of one page, in order, in the working folder.

| Block | What is done |
|---|---|
| `sh` | Each command must succeed, unless it ends with a comment such as `# exit code 3`. |
| `python` | The code runs. The blocks of a page share their variables. |
| `toml` | The first line says how to edit a scenario file. The edited file must load. |
| `text` | Each line must be in the output of the block before, apart from its figures. |

A block that cannot run in a test has `<!-- not run: REASON -->` on the line above it. Its commands
are only parsed.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import tomlkit
from tomlkit.items import Table
from typer.testing import CliRunner

import jaxgrid as jg
from docs.generator.commands import commands_by_name
from experiments.papers import command as papers_command
from jaxgrid.cli.commands import app
from tests.docs.pages import ROOT

_TOML_INSTRUCTION = re.compile(
    r"# (?:New file: (?P<new>\S+)"
    r"|In (?P<edited>\S+), (?P<edit>set these keys|add or replace these tables):)\n"
)


def shell_commands(text):
    """Return the words of each command, and the exit code that it should have."""
    commands = []
    for line in text.replace("\\\n", " ").splitlines():
        stated_code = re.search(r"# exit code (\d+)$", line)
        if words := shlex.split(line, comments=True):
            commands.append((words, int(stated_code[1]) if stated_code else 0))
    return commands


def _set_keys(scenario, changes):
    """Tables with a header are merged. Any other value, such as a range, is replaced whole."""
    for key, value in changes.items():
        if isinstance(value, Table) and key in scenario:
            _set_keys(scenario[key], value)
        else:
            scenario[key] = value.unwrap() if hasattr(value, "unwrap") else value


def _without_figures(text):
    return " ".join(re.sub(r"\d[\d,.]*\d|\d", "#", text).split())


class Reader:
    def __init__(self):
        self.variables = {"__name__": "__main__"}
        self.last_output = ""

    def follow(self, block):
        actions = {
            "sh": self._run_commands,
            "python": self._run_python,
            "toml": self._edit_scenario,
            "text": self._compare_output,
        }
        assert block.language in actions, f"a block's language must be one of {list(actions)}"
        actions[block.language](block.text)

    def _run_commands(self, text):
        self.last_output = ""
        for (program, *arguments), expected_code in shell_commands(text):
            if program == "jaxgrid":  # in this process, so that commands share compiled code
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                code, output = result.exit_code, result.output
            else:
                assert program == "python", f"the tests cannot run {program}"
                process = subprocess.run(
                    [sys.executable, *arguments], capture_output=True, text=True, check=False
                )
                code, output = process.returncode, process.stdout + process.stderr
            print(f"$ {shlex.join([program, *arguments])}\n{output}")
            assert code == expected_code, output
            self.last_output += output

    def _run_python(self, text):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(text, "<code block>", "exec"), self.variables)
        self.last_output = output.getvalue()
        print(self.last_output)

    def _edit_scenario(self, text):
        instruction = _TOML_INSTRUCTION.match(text)
        assert instruction, f"a TOML block must begin as in {_TOML_INSTRUCTION.pattern}"
        file = Path(instruction["new"] or instruction["edited"])
        if instruction["new"]:
            assert not file.exists()
            file.write_text(text, "utf-8")
        else:
            scenario = tomllib.loads(file.read_text("utf-8"))
            if instruction["edit"] == "set these keys":
                _set_keys(scenario, tomlkit.parse(text))
            else:
                scenario |= tomllib.loads(text)
            file.write_text(tomlkit.dumps(scenario), "utf-8")
        print(f"{file}: {jg.load(file).check()['warnings']}")

    def _compare_output(self, text):
        for line in text.splitlines():
            assert _without_figures(line) in _without_figures(self.last_output), line


def parse_without_running(block):
    """Check the options of commands and scripts, the targets of make, and the extras of pip."""
    assert block.language == "sh", "only commands may be left out of the tests"
    for words, _ in shell_commands(block.text):
        match words:
            case ["jaxgrid", name, *arguments] | ["srun", "jaxgrid", name, *arguments]:
                commands_by_name()[name].make_context(name, arguments)
            case ["python", "-m", "experiments.papers", *arguments]:
                papers_command.parse("", None, arguments)
            case ["make", target]:
                makefile = (ROOT / "Makefile").read_text("utf-8")
                assert re.search(rf"^{target}:", makefile, re.M), f"no target {target}"
            case ["pip", "install", requirement]:
                project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
                extras = [f".[{extra}]" for extra in project["optional-dependencies"]]
                assert requirement in (".", *extras), f"no extra {requirement}"
            case _:
                raise AssertionError(f"the tests cannot check the command {shlex.join(words)}")
