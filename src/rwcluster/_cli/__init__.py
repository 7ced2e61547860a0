"""The ``rwcluster`` command. Modules that are slow to load wait until a command needs them."""

import sys
import warnings

from .commands import rwcluster
from .messages import report_error, show_warning


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show_warning
        try:
            code = rwcluster.main(arguments, "rwcluster", standalone_mode=False)
        except (Exception, KeyboardInterrupt) as error:
            code = report_error(error)
    sys.exit(code or 0)
