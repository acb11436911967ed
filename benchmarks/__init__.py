"""Speed and memory, measured side by side. Each module's `run()` returns its section of the figures page."""
