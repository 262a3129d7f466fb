"""Published histograms: COCO, the Galacticus layouts, and their download."""
