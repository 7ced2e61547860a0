"""The last release and the present code, each in a process of its own, taking turns."""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

RELEASE = "451a9ce"
_SERVE = """
import importlib, json, sys
for line in sys.stdin:
    module, function, *arguments = json.loads(line)
    print(json.dumps(getattr(importlib.import_module(module), function)(*arguments)), flush=True)
"""


@contextmanager
def sources():
    """Give the folders that hold the release's package and today's."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "-o", archive, RELEASE, "src"], check=True)
        zipfile.ZipFile(archive).extractall(folder)
        yield Path(folder, "src"), Path.cwd() / "src"


def environment(source, **variables):
    path = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    return os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""} | variables


@contextmanager
def in_turns(folders):
    """Give a function that calls a function in each process in turn, and returns their results."""

    def call(function, *arguments):
        module = sys.modules[function.__module__].__spec__.name
        results = []
        for process in processes:
            print(
                json.dumps([module, function.__name__, *arguments]), file=process.stdin, flush=True
            )
            results.append(json.loads(process.stdout.readline()))
        return results

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        processes = [
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", _SERVE], env=environment(folder), **pipes)
            )
            for folder in folders
        ]
        yield call
