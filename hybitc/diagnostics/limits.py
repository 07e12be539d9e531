"""The stated limits. Each lies well above what real models need, and passing one is a "limit" error."""

SOURCE_BYTES = 32 << 20  # one model file
NESTING = 100  # brackets, blocks and operators inside one another; flat chains do not count
RECURSION_DEPTH = 2_000  # calls of a `fun` inside one another
UNROLLED_STEPS = 10_000_000  # statements, loop passes and calls, once the model is unrolled
CONSTANT_BITS = 8_192  # an integer, or the numerator or denominator of an exact real
LIST_LENGTH = 10_000_000  # elements of one list
DATA_BYTES = 256 << 20  # one data file
