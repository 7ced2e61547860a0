"""Which runs of a sweep are this task's."""

import os
import re
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Share:
    task: int = 0
    tasks: int = 1
    from_slurm: bool = False

    @classmethod
    def asked(cls, text: str | None) -> "Share | None":
        """Return None where the job array has to be asked."""
        if text is None:
            return None if _slurm("COUNT", 1) > 1 and _slurm("ID", -1) >= 0 else cls()
        match = re.fullmatch(r"(\d+)/(\d+)", text)
        if not match or int(match[1]) >= int(match[2]):
            raise ValueError(f"--task must be I/N with I from 0 to N - 1; got {text!r}.")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def in_array(cls, folder: Path) -> "Share":
        """Take a place among the tasks that write to `folder`, and leave a note of that there."""
        own, count = _slurm("ID", 0), _slurm("COUNT", 1)
        first, step = _slurm("MIN", 0), _slurm("STEP", 1)
        last = first + step * (count - 1)
        even = _slurm("MAX", last) == last and first <= own <= last and not (own - first) % step
        places = _places(folder)
        places.mkdir(parents=True, exist_ok=True)
        # Slurm does not tell a task the others' IDs, so uneven ones take the first free place.
        for place in [(own - first) // step] if even else range(count):
            with suppress(FileExistsError), (places / str(place)).open("x") as note:
                note.write(str(own))
            if even or (places / str(place)).read_text() == str(own):
                return cls(place, count, True)
        raise ValueError(
            f"Other tasks of the job array have taken all task numbers in {places}. Remove that "
            "folder, or give --task I/N."
        )

    def is_alone(self, folder: Path) -> bool:
        """Say whether the other tasks of the array have sweeps of their own.

        None of them has come here, and the output's name or the batch script tells tasks apart.
        """
        if not self.from_slurm or len(list(_places(folder).iterdir())) > 1:
            return False
        if _slurm("ID", 0) in map(int, re.findall(r"\d+", folder.name)):
            return True
        with suppress(OSError, KeyError, subprocess.SubprocessError):
            command = ["scontrol", "write", "batch_script", os.environ["SLURM_JOB_ID"], "-"]
            script = subprocess.run(command, capture_output=True, timeout=30, check=True).stdout
            return bool(re.search(rb"(?m)^(?!\s*(#|echo\b)).*SLURM_ARRAY_TASK_ID", script))
        return False


def _slurm(name: str, default: int) -> int:
    return int(os.environ.get(f"SLURM_ARRAY_TASK_{name}", default))


def _places(folder: Path) -> Path:
    return folder / f"array-{os.environ.get('SLURM_ARRAY_JOB_ID', '')}"
