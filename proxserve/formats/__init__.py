"""One reader per file format. `reading.read_file` picks among them."""
