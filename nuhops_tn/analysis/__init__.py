"""Results: statistics, files, spectra and plots."""
