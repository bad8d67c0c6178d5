"""From time series to values with errors. Nothing here knows a model or an observable.

Read in this order:
    gamma             `Estimate`, and the mean of several chains with its error and its status
    autocorrelation   the formulas that `gamma` uses
    linear            functions of means, with their fluctuations
    warmup            how much of the start of a run to discard
    control_variates  less noise, from measurements whose mean is known to be zero
    difference        how significant the difference of two estimates is
    lines             straight lines through estimates, for the next two
    extrapolation     the limit of zero step size
    strength          the limit of zero dynamical stabilisation
    truncation        the error of cutting off a power series
    quadrature        the integral of a function that is known at a few nodes
"""
