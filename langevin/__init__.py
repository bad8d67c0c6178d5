"""Complex Langevin for the original action, in JAX. The entry point is `langevin.sampler.Sampler`."""
