"""Population search, which finds good points and proves nothing."""
