"""Between files and tables. An input is a list of shards, and a single file is one shard."""
