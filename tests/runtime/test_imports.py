"""Loading libraries late must be safe while other threads, such as a Dask worker's, do the same."""

import ast
import sys
from pathlib import Path
from types import ModuleType

import array_api_strict
import numpy as np
import pytest

import rwcluster
from rwcluster._arrays.backend import Backend, to_host
from rwcluster._arrays.basics import beside, put

from ..helpers import assert_equal
from .test_processes import python

SOURCE = Path(rwcluster.__file__).parent


@pytest.mark.parametrize("library", ["cupy", "dask.array", "jax", "sparse", "torch"])
def test_arrays_are_told_apart_while_a_library_is_half_imported(library, monkeypatch):
    class Rows(list):  # a new class, about which no answer has been cached
        pass

    foreign = array_api_strict.arange(3)
    home = Backend.of(foreign)
    monkeypatch.setitem(sys.modules, library, ModuleType(library))
    assert Backend.choose("auto", Rows([1, 2])).name == "numpy"
    assert Backend.choose("auto", foreign) == home
    assert_equal(put(foreign, foreign[:1], beside(foreign, np.array([7]))), [7, 1, 2])


def test_a_cupy_array_comes_to_the_host_while_dask_is_half_imported(cupy, monkeypatch):
    class Chunk(cupy.ndarray):
        pass

    chunk = cupy.arange(3).view(type=Chunk)
    monkeypatch.setitem(sys.modules, "dask.array", ModuleType("dask.array"))
    assert to_host(chunk).tolist() == [0, 1, 2]


def unlocked_imports(node, in_function=False):
    if isinstance(node, ast.With) and ast.unparse(node.items[0]) == "importing()":
        return
    if in_function and isinstance(node, ast.Import | ast.ImportFrom):
        yield ast.unparse(node)
    for child in ast.iter_child_nodes(node):
        yield from unlocked_imports(child, in_function or isinstance(node, ast.FunctionDef))


def test_the_librarys_functions_hold_the_lock_to_import():
    files = [path for path in SOURCE.rglob("*.py") if "_cli" not in path.parts]
    found = {path: list(unlocked_imports(ast.parse(path.read_text("utf8")))) for path in files}
    assert files
    assert {path: lines for path, lines in found.items() if lines} == {}


def test_no_module_takes_the_lock_while_it_is_imported():
    code = """
        import importlib, pkgutil, rwcluster
        from rwcluster._runtime import imports
        imports._lock = None
        for module in pkgutil.walk_packages(rwcluster.__path__, "rwcluster."):
            if not {"_cli", "__main__"} & set(module.name.split(".")):
                importlib.import_module(module.name)
        imports._renew_lock()
    """
    assert python("print('imported')", before=code) == "imported"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_child_that_is_forked_during_an_import_can_import():
    code = """
        import os, threading
        from rwcluster._runtime.imports import importing
        other = threading.Thread(target=importing().acquire)
        other.start()
        other.join()
        if not (child := os.fork()):
            os._exit(importing().acquire(False))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert python(code) == "1"
