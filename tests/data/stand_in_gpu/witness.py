"""A method that samples nothing of the model, and records where each of its rounds ran."""

import os
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from comparison.analysis.chains import analyse_chains
from comparison.methods.algorithm import Algorithm
from reference import compiler
from reference.sampling import Chain, Sampler


class Witness(Algorithm):
    """A simulation waits until `company` simulations have begun, so a run ends only if that many run at once."""

    def __init__(self, name, runs_on_gpu, company):
        self.name, self.runs_on_gpu, self.company = name, runs_on_gpu, company

    def sampler(self, point):
        return Witnessing(f"{self.name}-{point.mu:g}", self.company)

    def analyse(self, point, history):
        return analyse_chains(point, history)[0]

    def description(self):
        return {"name": self.name, "code": "", "order": None, "steps": None}


class Witnessing(Sampler):
    chains = [Chain("ordered")]

    def __init__(self, label, company):
        self.label, self.company = label, company

    def start(self, seed, chosen=None):
        Path(f"{self.label}.began").touch()
        deadline = time.monotonic() + 120
        while len(list(Path().glob("*.began"))) < self.company:
            assert time.monotonic() < deadline, "the others never began"
            time.sleep(0.01)
        if Path(f"{self.label}.dies").exists():
            Path(f"{self.label}.dies").rename(f"died on {os.environ['CUDA_VISIBLE_DEVICES']}")
            os._exit(1)
        return {"round": np.array(0)}

    def advance(self, state):
        with compiler.own_settings():
            value = jnp.sin(state["round"])
        facts = {
            "polyakov": value,
            "on_gpu": value.device.client is not jax.devices("cpu")[0].client,
            "has_gpu": jax.devices()[0].client is not jax.devices("cpu")[0].client,
            "devices": jax.device_count(),
            "gpu": ord(os.environ.get("CUDA_VISIBLE_DEVICES", "-")[-1]),
            "process": os.getpid(),
        }
        return {"round": state["round"] + 1}, {name: np.array([fact], float) for name, fact in facts.items()}
