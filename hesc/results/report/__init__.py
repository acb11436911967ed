"""What `--out` writes: tidy tables, and one page that needs no network and runs no script."""
