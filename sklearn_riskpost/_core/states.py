"""The thresholds that stand for a state of the policy, and not for a score."""

import math

# Every row ends at the top of its ladder, even by a step that promises no gain.
EVERY_STEP = 0.0
# Every step that has a positive score is taken. Below this lie only the zeros that
# `break_ties` has told apart.
USEFUL_STEPS = 1e-300
# Every row stays at the foot of its ladder, which is usually the baseline.
NO_STEP = math.inf
# Every row keeps the baseline, although its ladder starts elsewhere.
BASELINE_APART = -math.inf
