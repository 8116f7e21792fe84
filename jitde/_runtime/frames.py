"""How kernels call the forms of a user's function. It needs nothing of what compiles them.

A form is called as `form(frame, first point, first place for values, trials)`, and the frame is a row of words.
Points are padded to whole fours of numbers.
"""

TRIALS_AT_ONCE = 8
FRAME_WORDS = 24

# What a form reads: the address of args, the parameters and the values of a trial, the bytes from one trial's point and
# values to the next one's, and which calls take vector functions in place of libm's.
ARGS, DIM, COUNT, POINT_STEP, OUT_STEP, ROUNDING = range(6)
AS_LIBM, IN_VECTOR_LOOPS, EVERYWHERE = range(3)
# For each form, the bytes that it takes from the heap as its arena. It raises them when they prove too few.
ARENA_OF_ONE, ARENA_OF_LANES = 6, 7
LARGEST_ARENA = 31 << 20  # glibc maps a larger block anew for each call, page by page

# What its caller keeps there: the forms' addresses, the rounding for few trials and for many, and whether the form for
# one trial is of use by itself.
ONE_TRIAL, IN_LANES, FOR_FEW, FOR_MANY, GAINS_ALONE = range(8, 13)
# Where the values of row 0 go, in bytes from the start of the run; and the first point and values of this block.
SINK, POINTS, OUTS = range(13, 16)
# The fewest trials for which the lanes were faster, the calls so far, and when the forms are next timed.
LEAST_FOR_LANES, CALLS, NEXT_CONTEST, SCRATCH = range(16, 20)
# For a model of a curve: the addresses of t and of its further arrays, and the length of a row of real parts.
T_AT, ARRAYS_AT, STRIDE = range(20, 23)
REACHED = 23  # where the lanes note how many trials were done before the group that they are at

# What a form returns.
DONE, GAVE_UP, OUT_OF_ROOM = range(3)
