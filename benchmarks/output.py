"""Where and how benchmarks report."""

import json
from importlib import metadata
from pathlib import Path

from rwcluster._arrays.backend import Backend
from rwcluster._runtime.threads import thread_count


def result_path(name):
    Path("results").mkdir(exist_ok=True)
    return Path("results", name)


def machine():
    # The last release also imports this module, when it is timed, and has these elsewhere.
    from rwcluster._resources.environment import describe_device, describe_machine

    found = describe_machine()
    peers = {d.name: d.version for d in metadata.distributions()}
    found["versions"] |= {
        n: peers[n]
        for n in ("genieclust", "lumbermark", "leidenalg", "fast_hdbscan", "evoc", "cuml")
        if n in peers
    }
    return found | {
        "device": describe_device(Backend.named("numpy")),
        "threads": thread_count(None),
    }


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def publish(name, text, data):
    """Print a report, and keep it with its numbers under results/."""
    about = machine()
    versions = ", ".join(f"{package} {version}" for package, version in about["versions"].items())
    text += f"\n{about['device']}, {about['threads']} threads; {versions}\n"
    print(text)
    result_path(f"{name}.md").write_text(text, encoding="utf-8")
    result_path(f"{name}.json").write_text(
        json.dumps({"machine": about, "results": data}, indent=1)
    )
