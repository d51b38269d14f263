"""The one model: the intensity of each target at each step, and the likelihood that follows.

    λ_it = leak_i · base_it + gain_it · hazard_i · Σ_j w_ij · (g_ij ∗ y_j)_t + further terms

`families` turns λ into the law of an outcome, `baseline` holds the terms that need no link, and
`lags` holds g. The paper's model has every part at its default, and `levels` is its fast path.
docs/bayes.md has the details.
"""
