"""Files to tables. `files.read_file` picks the reader for a format."""
