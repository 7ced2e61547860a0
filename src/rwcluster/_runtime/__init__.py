"""The machine: memory, threads, ranks, compiling and progress."""
