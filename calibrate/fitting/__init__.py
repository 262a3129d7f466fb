"""Running a fit: prepare, sample, diagnose, write."""
