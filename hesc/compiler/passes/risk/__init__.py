"""Risk measures as rows of the master."""
