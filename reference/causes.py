"""The values of `cause` in the tables: why a verdict is not `agrees`."""

CAUSES = {
    "bias": "the chains are sound, and converge to a wrong value",
    "not_ergodic": "chains stay where they started",
    "step_size": "the step size leaves too much doubt",
    "short": "the run was too short",
    "no_truth": "there is no value to compare with that can be trusted",
    "unstable": "walkers ran away, or samples are not finite",
    "sign_problem": "the average phase is lost in the noise",
    "truncation": "the terms left out of a series are too large",
    "given": "the errors or statuses in the judged file allow no more",
    "failed": "the run ended with an error",
}
