import os
from typing import NamedTuple

import pytest
from click.testing import CliRunner
from hypothesis import settings

import mitoc
from mitoc.cli import cli
from tests.support import servers, truth

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache_folder(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def run():
    """Run the command line. Anything but a clean exit with the expected code fails the test."""

    def invoke(*arguments, code=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


class Flown(NamedTuple):
    frames: object
    scene: object
    cameras: dict


@pytest.fixture(scope="session")
def flown(tmp_path_factory):
    """Six frames of known ground, and a type C scene of two volumes built from them. Read only."""
    folder = tmp_path_factory.mktemp("flown")
    cameras = truth.flight(folder / "frames")
    mitoc.build(folder / "frames", folder / "scene", dsr=4, max_components=3)
    return Flown(folder / "frames", folder / "scene", cameras)


@pytest.fixture(autouse=True)
def _whatever_mitoc_writes_conforms(request, monkeypatch):
    """Every scene and chip that a test of the products makes goes through the checker too."""
    if not {"products", "ingest", "mosaic", "sample"} & set(request.path.relative_to(truth.REPOSITORY).parts):
        return

    def checked(function):
        def call(*arguments, **options):
            paths = function(*arguments, **options)
            against = (
                arguments[0]
                if isinstance(arguments[0], mitoc.Scene) and function.__name__ == "chip"
                else None
            )
            assert mitoc.validate(paths, against=against).errors == []
            return paths

        return call

    for name in ("build", "chip"):
        monkeypatch.setattr(mitoc, name, checked(getattr(mitoc, name)), raising=False)


@pytest.fixture
def nginx(tmp_path):
    with servers.nginx_in(tmp_path / "nginx") as server:
        yield server


@pytest.fixture
def s3(monkeypatch):
    with servers.s3_bucket(monkeypatch) as bucket:
        yield bucket
