"""Stage 3: the paper's walk."""

from .state import WalkState as WalkState  # pickles of release 0.1 look for it here
