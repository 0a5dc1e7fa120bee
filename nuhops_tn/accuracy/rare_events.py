"""When an event counts as rare. The benchmark `coverage` has a rare start and a rare jump."""

# A sample in which so many events of a kind were due lacks them all once in a thousand runs.
ENOUGH_EVENTS = 7.0
# An event that n trajectories lack has a probability below this over n, with 95% confidence.
EVENTS_MISSED = 3.0
# The factor on an event's known probability. Without it the truth lay on an interval's very end,
# and in a third of the cases just outside.
MARGIN = 1.1

# The components of a mixture below this probability are stratified. The fewest trajectories that
# may end a run lack a likelier one in under 4% of runs.
RARE_COMPONENT = 0.1
# The length of the blocks of indices within which they are stratified. Between two sites, that
# raises a variance by at most 1 / (length − 1). The upper limit is for cost only.
SHORTEST_BLOCK, LONGEST_BLOCK = 32, 1024

# One atom's jump moves a collective observable by about this over N of its range, if it is
# quadratic in the spin, and by half as much if it is linear.
ATOMS_MOVED = 2.0
# Rarer components do not count towards the levels that a boson may start in.
NEGLIGIBLE_COMPONENT = 1e-3

# Further trial draws of all kinds of `Disorder` together. They take about 20 ms.
TRIAL_DRAWS = 4096
# A draw so many median deviations from the median is an outlier: 8 σ of a normal distribution.
OUTLIER = 12.0

# A value that is undefined everywhere waits so many trajectories for an event that may define it.
MOST_WHILE_UNDEFINED = 1024
