"""What a run returns, its plots and its spectra."""
