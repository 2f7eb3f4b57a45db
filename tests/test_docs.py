import re
import shlex
import shutil

import pytest

import mitoc
from tests.support.photos import save_survey, survey
from tests.support.truth import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (REPOSITORY / page).read_text(), re.DOTALL))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(REPOSITORY / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readme_example(given, checkout, capsys):
    shutil.copytree(given, checkout, dirs_exist_ok=True)
    exec(blocks("README.md", "python"), {})
    assert re.fullmatch(r"14JUN25\w{33} [\d.]+ [\d.]+\n\[\]\n", capsys.readouterr().out)


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """What the pages take for granted."""
    folder = tmp_path_factory.mktemp("given")
    mitoc.demo(folder / "demo")
    save_survey(folder / "photos", list(survey()))
    return folder


@pytest.mark.parametrize("page", ["README.md", "docs/photographs.md", "docs/sending.md", "docs/targets.md"])
def test_a_pages_commands_work_and_give_no_warning(page, given, checkout, run, monkeypatch):
    shutil.copytree(given, checkout, dirs_exist_ok=True)
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: None)
    monkeypatch.setattr("webbrowser.open", lambda _: None)
    lines = [line for line in blocks(page, "sh").splitlines() if line.startswith("mitoc ")]
    results = [run(*shlex.split(line, comments=True)[1:]) for line in lines]
    assert [bool(result.stdout) for result in results] == [True] * len(lines) != []
    assert [result.stderr for result in results if "Warning" in result.stderr] == []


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
