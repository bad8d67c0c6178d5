"""The model in its flux representation, sampled in JAX. The entry point is `flux.sampler.Sampler`."""
