"""What every form of likelihood for binned concentrations shares: from trees to smoothed histograms."""
