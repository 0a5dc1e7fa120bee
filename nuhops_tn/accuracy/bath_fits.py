"""The factors of fitting a bath's correlation by exponentials.

Rates are in the fit's unit, 2 / t_max. A fit is judged by its error afterwards, so the factors of a
search change only what it costs and how many oscillators it finds. Those of the noise do affect
results. The factors for a long table of J are in `factors.py`.
"""

# One operator. The fitted baths of the benchmark `errors` measure the error that they yield, and
# tests/baths/test_baths.py compares fits with exact correlations.
MOST_TERMS = 60
SLOWEST_RATE = 1e-7
# Terms that cancel each other make the hierarchy deep, so a term's size counts as an error too.
SIZE_PENALTY = 0.05
# With a Hermitian L, any part of the temperature can be left to the noise. The oscillators often
# need the fewest terms at a part that rounds the kink at ω = 0 but adds little weight.
TEMPERATURE_SHARES = (0.0, 1 / 3, 1.0)
NOISE_SHARE = 0.25  # of tol, by which the noise may miss the clipped spectrum
UNSEEN_SPECTRUM = 0.02  # of tol: what a noise of spectral lines may leave out at high frequencies
# Such a noise needs about a third as many lines as its bandwidth times t_max, which is at most:
WIDEST_LINE_SPECTRUM = 5e4

# Real and paired rates, for nh.HEOM. The benchmark `heom` runs on them.
RELOCATIONS = 8  # of the rates, for each number of them
PAIRED_SETBACKS = 4  # the search ends after so many more rates in a row that gain little
MORE_RATES_WHEN_WARM = 6  # for the part of the temperature that trajectories leave to the noise

# Correlated baths. The benchmark `correlated` counts the oscillators and times the fit, and
# tests/baths/test_correlated_baths.py compares the noises and results with exact ones.
MOST_MODES = 150
SLOWEST_MODE = 1e-3
MODE_SIZE_PENALTY = 0.3  # as SIZE_PENALTY
MOST_REFINING_STEPS, LEAST_GAIN = 40, 0.01  # a step that lowers the cost by less is the last
WIDEST_PANEL = 6.0  # times t_max, of the panels on which J is sampled
WIDEST_CORRELATED_SPECTRUM = 2e4  # times t_max
ALIKE_SCALES = 100.0  # operators within this ratio may be compared by their coefficients alone
