"""What is said of many files, without saying the same for thousands."""

_MOST_REMARKS = 10


class Remarks:
    def __init__(self) -> None:
        self._files: dict[str, dict[str, None]] = {}  # by remark, in order

    def add(self, name: str, lines: list[str]) -> None:
        for line in lines:
            self._files.setdefault(line, {})[name] = None

    def absorb(self, other: "Remarks") -> None:
        for line, names in other._files.items():
            self._files.setdefault(line, {}).update(names)

    def lines(self) -> list[str]:
        found = [
            f"{first}{f' and {len(others)} more' * bool(others)}: {line}"
            for line, (first, *others) in self._files.items()
        ]
        if (rest := len(found) - _MOST_REMARKS) > 0:
            found[_MOST_REMARKS:] = [f"and {rest} more such remarks"]
        return found
