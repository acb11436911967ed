"""Users' files: text, tables and typical days."""
