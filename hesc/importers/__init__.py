"""Models in `.hes` text, with their tables, from the files of other tools."""
