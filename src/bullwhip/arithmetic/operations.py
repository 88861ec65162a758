"""The codes of the operations that symbols record and tapes run."""

ADD, SUB, MUL, DIV, PLUS_PRODUCT, MINUS_PRODUCT, COPY, WHERE, MIN, MAX, ABS, LESS, EQUAL = range(13)
PLUS_SUM, PLUS_DIFFERENCE, TIMES_LESS = range(13, 16)
AT_MOST, SQRT, POW, EXP, LOG, SIN, COS, TANH, FLOOR, ROUND, REMAINDER = range(16, 27)
# The symbols of a delay of a periods. They act through code that is assembled for its length.
MOVING_SUM, BACKSHIFT = range(27, 29)
