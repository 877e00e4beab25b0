"""The limits on the size of a study.

Each is well beyond any real use. They let a slip, such as a wrong unit, end in a message and not
in a run that exhausts the memory or never ends.
"""

MAX_LAYERS = 100
MAX_BLOCKS = 1000
MAX_UNKNOWNS = 10_000_000  # of a mesh that is made from blocks
MAX_WHERE_ENTRIES = 100  # of one material
MAX_PLANS = 1_000_000
MAX_CANDIDATES = 100_000  # of one sensor
MAX_READINGS = 2_000_000  # of one sensor, in one plan
MAX_ALL_READINGS = 100_000_000  # of all sensors and candidates, in one plan
MAX_EXPERIMENTS = 20  # that one design chooses together
MAX_SAMPLES = 10_000  # of the parameters, in a robust design
MAX_SOLVES = 20_000_000  # in one command: plans times samples, or trials times runs
