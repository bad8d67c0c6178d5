"""Python runs this as it starts, in the workers too. The stand-in is a CPU, so a few sites fill it."""

from reference import devices

devices.GPU_SITES = 2**8
