"""What every stage stands on: backends, memory, threads, ranks, compiling and progress."""
