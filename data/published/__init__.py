"""Published histograms: COCO, the MultiDark, Symphony and COZMIC suites, and their download."""
