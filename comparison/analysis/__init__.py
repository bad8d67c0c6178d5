"""From the histories of chains to estimates, with errors and statuses. Nothing here knows the truth.

Read in this order:
    history       what a simulation measured
    outcome       what an analysis gives
    statistics/   means, errors and extrapolations of plain numbers
    chains        the analysis of any method that measures the observables on Markov chains. It calls these five:
        weights   means with a weight, and the sign problem
        masses    connected correlators and effective masses
        lightest  the lightest mass as a complex number, from the fits of `two_states`
        unseen    what a run may have missed
        traces    the chains' histories, for the report
    langevin      what Langevin's runs need beyond that, with `diagnostics/`
    external      chains that we did not sample, with the tests of `artefacts`
    transitions/  fits to the results of many points
"""
