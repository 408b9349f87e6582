"""From a submitted document to a queued job: sizes, parsing, validation, planning and acceptance."""
