"""The thresholds that more than one part of the search relies on."""

# A grid with no locked state costs this times a measure of its overload, so that such grids still rank among
# themselves and a search can work its way towards a lock.
UNLOCKED = 1e100
# A mean over many cases, of which one is unlocked, is below UNLOCKED but still far above this.
SURELY_UNLOCKED = 1e-9 * UNLOCKED

# Many lines often share the largest load, and relieving one of them must count as progress. So this much of the
# loads' TIE_NORM-norm, a smooth stand-in for their maximum, is added to a cost that follows the heaviest line.
TIE_BREAK = 1e-4
TIE_NORM = 8
# The slope of Σ load¹⁶, which is the stand-in for the maximum where a gradient is needed.
RELIEF_POWER = 15

# The least relative gains that count. Each is just above the error of the costs that it compares, except the last.
LEAST_LOCKED_GAIN = 1e-8  # locked states are solved to 1e-10
LEAST_SIMULATED_GAIN = 2e-5  # trial simulations run in 32 bits
LEAST_GAIN_TO_BUILD = 1e-6  # a smaller one is no reason to build a real line

# A value may exceed its limit by these factors, so that one which only meets it is not refused for rounding.
SOLVER_SLACK = 1 + 1e-8  # for what comes from a locked state
ARITHMETIC_SLACK = 1 + 1e-9  # for lengths and sums of money

# Grids of up to this many nodes can afford to judge many moves and many restarts.
TINY_NODES = 12
