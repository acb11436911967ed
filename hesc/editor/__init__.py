"""What editors need: diagnostics as data, names and their places, the language server, highlighting."""
