"""What ptxas reports of each CUDA kernel. It needs CuPy and NVRTC, but no GPU."""

import re
from itertools import product

import numpy as np

from rwcluster._engines.cuda import launch

from .output import publish, table

ARCHITECTURES = "sm_80", "sm_90"


def compiled(parts, dtype, columns, architecture):
    """Return each kernel's registers, bytes spilled, bytes of local memory, and PTX."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(launch.source(parts), "kernels.cu", [], [])
    options = [*launch.options(np.dtype(dtype), columns), f"-arch={architecture}"]
    nvrtc.compileProgram(program, [*options, "--ptxas-options=-v", "--no-cache"])
    log, ptx = nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    bodies = {body.partition("(")[0]: body for body in ptx.split(".entry ")[1:]}
    report = (
        r"entry function '(\w+)'.*?(\d+) bytes stack.*?(\d+) bytes spill stores.*?Used (\d+) reg"
    )
    return {
        name: (int(registers), int(spilled), int(local), bodies[name])
        for name, local, spilled, registers in re.findall(report, log, re.DOTALL)
    }


def main():
    found, kinds = {}, list(product(("float32", "float64"), (2, 16)))
    for (dtype, columns), parts in product(kinds, launch.MODULES):
        for architecture in ARCHITECTURES:
            for name, (*usage, _) in compiled(parts, dtype, columns, architecture).items():
                found.setdefault(name, {}).setdefault(f"{dtype} x {columns}", []).append(usage)
    rows = [
        [name, *(", ".join("/".join(map(str, u)) for u in cell) for cell in cells.values())]
        for name, cells in found.items()
    ]
    text = (
        f"Registers / bytes spilled / bytes of local memory, for {' and '.join(ARCHITECTURES)}:\n\n"
    )
    publish("registers", text + table(["kernel", *found["find_nearest"]], rows), found)


if __name__ == "__main__":
    main()
