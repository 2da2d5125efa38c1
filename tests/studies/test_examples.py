import re
import runpy
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT, cli

PARTS = {
    part.partition("\n")[0]: part
    for page in ("materials", "studies")
    for part in (ROOT / f"docs/{page}.md").read_text().split("\n## ")
    if "```sh" in part
}


@pytest.mark.parametrize("title", PARTS)
def test_the_worked_examples_run_as_written_and_print_what_is_shown(title, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"as `(\S+)`:\n\n```\w+\n(.*?)```", PARTS[title], re.S):
        Path(name).write_text(text)
    printed, (commands, shown) = (
        "",
        (re.findall(rf"```{kind}\n(.*?)```", PARTS[title], re.S) for kind in ("sh", "text")),
    )
    for program, *arguments in map(shlex.split, "".join(commands).splitlines()):
        if program == "python":
            runpy.run_path(arguments[0])
        else:
            outcome = cli(*arguments)
            assert outcome.code == 0, outcome.err
            printed += outcome.out
    assert shown
    for line in "".join(shown).splitlines():
        assert " ".join(line.split()) in " ".join(printed.split())
