"""The contenders that sample a real action, and their sampler."""
