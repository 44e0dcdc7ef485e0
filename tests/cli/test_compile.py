"""The image's `inkbeam compile`. The cache that other tests fill is shared, so these tests compare
the cached files that are loaded or saved, one for each kernel and set of types."""

import os
import re
import shlex
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest
from numba.extending import is_jitted
from support import EXAMPLES, cli

import inkbeam

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
TELLING = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}


def cached_files(said):
    return set(re.findall(r"\[cache\] data (?:loaded from|saved to) '(.*?)'", said))


@pytest.fixture(scope="module")
def compiled():
    (step,) = re.findall(r"&& inkbeam (.*?) \\", (ROOT / "Dockerfile").read_text())
    done = cli(*shlex.split(step), env=TELLING)
    assert done.returncode == 0, done.stderr
    return cached_files(done.stdout)


def test_a_run_compiles_nothing_after_the_images_command(compiled, tmp_path):
    (tmp_path / "places.csv").write_text("id,name\n1,Rouen\n2,Liverpool\n")
    forms, output = EXAMPLES.with_name("forms"), tmp_path / "out"
    lists = "--lexicon", forms / "kinds-of-deed.txt", "--authority", f"LOC={tmp_path}/places.csv"
    run = cli("run", EXAMPLES, "-o", output, "--workers", 1, *lists, env=TELLING)
    assert run.returncode == 0, run.stderr
    said = run.stdout + next(output.glob("_run_logs/*")).read_text()
    assert "search_line" in said and "data saved" not in said
    assert cached_files(said) <= compiled


def test_the_images_command_reaches_every_kernel(compiled):
    package, kernels = Path(inkbeam.__file__).parent, {}
    for folder, _, names in os.walk(package, followlinks=True):
        for path in (Path(folder, name) for name in names if name.endswith(".py")):
            if "njit" in path.read_text():
                parts = path.relative_to(package).with_suffix("").parts
                module = import_module(".".join(["inkbeam", *parts]))
                kernels |= {own: own.py_func for own in vars(module).values() if is_jitted(own)}
    names = {Path(path).name.rpartition("-")[0] for path in compiled}
    reached = [
        kernel
        for kernel, plain in kernels.items()
        if f"{plain.__module__.rpartition('.')[2]}.{plain.__name__}" in names
    ]
    for kernel in reached:  # which grows, since a kernel's file holds those that it calls
        used, scope = kernels[kernel].__code__.co_names, kernels[kernel].__globals__
        modules = [vars(scope[name]) for name in used if isinstance(scope.get(name), ModuleType)]
        called = {
            own[name] for own in (scope, *modules) for name in used if is_jitted(own.get(name))
        }
        reached += called - set(reached)
    missed = {f"{own.__module__}.{own.__name__}" for own in kernels.keys() - set(reached)}
    assert missed == {"inkbeam.decoding.mixing._steps"}  # only `adapt` mixes language models
