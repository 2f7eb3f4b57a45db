"""What programs may rely on. To record an addition: python -m tests.api.test_public_api > tests/public_api.txt"""

import dataclasses
import enum
import inspect
import re
import subprocess
import sys

import pytest

import mitoc
from mitoc.cli import cli
from tests.support.truth import REPOSITORY


def signature(function):
    found = inspect.signature(function)
    plain = [
        p.replace(
            annotation=p.empty, default=str(p.default) if isinstance(p.default, enum.Enum) else p.default
        )
        for p in found.parameters.values()
    ]
    return str(
        found.replace(parameters=[p for p in plain if p.name != "self"], return_annotation=found.empty)
    )


def members(name, value, example):
    if inspect.isfunction(value):
        yield name + signature(value)
    elif inspect.isclass(value) and issubclass(value, BaseException):
        yield f"{name}: {', '.join(base.__name__ for base in value.__bases__)}"
    elif inspect.isclass(value) and issubclass(value, enum.Enum):
        yield f"{name}: {' '.join(value)}"
    elif inspect.isclass(value):
        own = {n for base in value.__mro__ if base.__module__.startswith("mitoc") for n in vars(base)}
        own |= (
            {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
        )
        own |= set(getattr(example.get(value), "__dict__", ()))
        for member in sorted(n for n in own if not n.startswith("_")):
            attribute = getattr(value, member, None)
            yield f"{name}.{member}" + (
                signature(attribute) if inspect.isroutine(attribute) and callable(attribute) else ""
            )


def flags(command, name):
    yield " ".join([name, *(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))])
    for child, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {child}")


def surface():
    scene = mitoc.open(REPOSITORY / "data" / "scene")
    samples = [
        scene,
        scene.looks[0],
        scene.volumes[0],
        scene.components[0].image,
        mitoc.Library("x"),
        mitoc.Report(),
    ]
    example = {type(sample): sample for sample in samples}
    for module in (mitoc, mitoc.nitf):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", getattr(module, name), example)
    yield from flags(cli, "$ mitoc")


def test_the_names_and_flags_are_as_recorded():
    assert list(surface()) == (REPOSITORY / "tests" / "public_api.txt").read_text().splitlines()


def test_opening_a_scene_imports_no_slow_library():
    slow = {"rasterio", "cv2", "skimage", "scipy", "networkx", "shapely", "rich"}
    script = "import sys, mitoc; mitoc.open('data/scene').locate(lat=47.2, lon=2.4); print(*sys.modules)"
    assert not slow & set(
        subprocess.check_output([sys.executable, "-c", script], cwd=REPOSITORY, text=True).split()
    )


def test_uncompressed_frames_are_built_and_chipped_without_the_slow_imports(flown, tmp_path):
    script = (
        "import sys, mitoc; scene = mitoc.open(mitoc.build(sys.argv[1], 'scene'));"
        "mitoc.chip(scene, scene.components[0], 'chip.ntf'); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, flown.frames], cwd=tmp_path, text=True)
    assert not {"rasterio", "skimage", "scipy", "networkx"} & set(modules.split())


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("uvicorn", "viewer", lambda scene, _: mitoc.view(scene)),
        ("matplotlib.pyplot", "plot", lambda scene, _: mitoc.plot(scene)),
        ("distributed", "cluster", lambda scene, out: mitoc.build(scene, out, scheduler="tcp://127.0.0.1:1")),
        (
            "pystac",
            "stac",
            lambda _, out: mitoc.Library(REPOSITORY / "tests/library/version-1/library.db").export_stac(out),
        ),
    ],
)
def test_a_missing_extra_says_what_to_install(monkeypatch, flown, tmp_path, module, extra, call):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(mitoc.UnsupportedError, match=re.escape(f'pip install "mitoc[{extra}]"')):
        call(mitoc.open(flown.scene), tmp_path / "out")


if __name__ == "__main__":
    print("\n".join(surface()))
