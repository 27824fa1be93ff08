"""The steps of ``fit``, as plain functions: plan, split, tally, calibrate, promise."""
