"""Loading libraries late must be safe while other threads, such as a Dask worker's, do the same."""

import ast
import sys
from pathlib import Path
from types import ModuleType

import array_api_strict
import numpy as np
import pytest
from array_api_compat.common import _helpers

import rwcluster
from rwcluster._arrays.backend import Backend, to_host
from rwcluster._arrays.basics import asarray_like, put

from ..helpers import assert_equal
from .test_processes import python

SOURCE = Path(rwcluster.__file__).parent


def half_import(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, ModuleType(library))
    for function in vars(_helpers).values():  # answers from earlier tests would hide the fault
        if hasattr(function, "cache_clear"):
            function.cache_clear()


@pytest.mark.parametrize("library", ["cupy", "dask.array", "jax", "sparse", "torch"])
def test_arrays_are_told_apart_while_a_library_is_half_imported(library, monkeypatch):
    foreign = array_api_strict.arange(3)
    half_import(library, monkeypatch)
    assert Backend.choose("auto", [1, 2]).name == "numpy"
    assert Backend.choose("auto", foreign).name == "array_api_strict"
    assert_equal(put(foreign, foreign[:1], asarray_like(foreign, np.array([7]))), [7, 1, 2])


def test_arrays_come_to_the_host_while_dask_is_half_imported(backend, monkeypatch):
    chunk = backend.put(np.arange(3))
    half_import("dask.array", monkeypatch)
    assert Backend.of(chunk) == backend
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
