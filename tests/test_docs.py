import re
import shlex
import shutil

import pytest

from tests.support.truth import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (REPOSITORY / page).read_text(), re.DOTALL))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(REPOSITORY / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readme_example(checkout, capsys):
    exec(blocks("README.md", "python"), {})
    assert re.fullmatch(r"14JUN25\w{33} [\d.]+ [\d.]+\n\[\]\n", capsys.readouterr().out)


def test_the_readme_commands(checkout, run):
    run("demo")
    commands = [
        shlex.split(line)[1:]
        for line in blocks("README.md", "sh").splitlines()
        if line.startswith("mitoc ") and " view " not in line
    ]
    assert [bool(run(*command).stdout) for command in commands] == [True] * len(commands) != []


def test_the_python_page(checkout):
    exec(blocks("docs/python.md", "python"), {})
    assert len(list((checkout / "out").iterdir())) == 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        assert not anchor or re.search(
            rf"^#+ {anchor.replace('-', ' ')}$", (page.parent / target).read_text(), re.I | re.M
        )


def test_every_criterion_names_a_test_that_exists():
    text = (REPOSITORY / "docs" / "conformance.md").read_text()
    tests = "".join(path.read_text() for path in (REPOSITORY / "tests").rglob("test_*.py"))
    for criterion in [f"5.1.{n}" for n in range(1, 20)] + [f"5.2.{n}" for n in range(1, 6)]:
        names = re.findall(r"`(test_\w+)`", re.search(rf"^\| {re.escape(criterion)} \|.*$", text, re.M)[0])
        assert names
        assert all(f"def {name}(" in tests for name in names)
