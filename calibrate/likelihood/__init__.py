"""Parameters in, ln L out: forests, the direct and fast paths, histograms and residuals."""
