"""Many solves of one model, and reports on them."""
