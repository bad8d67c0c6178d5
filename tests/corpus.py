"""Ordinary tables, and what a release reads in them. The numbers are made up.

    python tests/corpus.py FILE.json

writes the readings of whichever release is on the path. tests/data/readings/ has those of the released ones.
"""

import json
import logging
import sys
import tempfile
from pathlib import Path

NAMES = ["lattice", "tau", "kappa", "mu", "observable", "value", "error"]
ROWS = [
    ["4", "0.1", "0.02", "2", "polyakov", "0.0246", "0.0008"],
    ["4", "0.1", "0.02", "2", "energy", "-0.0271", "0.0003"],
]
# Columns that people keep beside their results, each with a cell.
EXTRA = """
    method=Euler step=0.01 dt=0.01 eps=1e-3 dtau=0.01 timestep=1000 langevin_step=0.005 mean_step=0.01 steps=50000
    drift=0.42 det=0.9 dist=0 delta=0.3 h=0.1478 v=1.2 V=4 volume=64 L=4 Ns=100000 nx=4 Nt=8 d=0.3 dim=1 dims=many
    shape=ring model=A r=0.7 t=12.5 time=12:03:01 sweeps=20000 i=3 index=0 seed=17 run=b chain=2 site=north
    status=ok status=done sys=0.0005 sys=linux syst=-0.0005 stat=0.0006 sd=0.05 se=0.0008 val=yes avg=0.02
    im=0.0001 imag=no re=0.0246 tau_int=3.2 acceptance=0.71 weight=0.5 phase=0.93 phase=ordered sign=1 energy=-0.03
    polyakov=0.02 cpu_seconds=12 note=good beta=0.2 jackknife=100 resamples=200 rounds=3
"""
COMMENTS = """
    Results of my Langevin runs | extrapolated to zero step; smallest dt = 0.005 | extrapolated from dt = 0.02, 0.01
    dt -> 0 limit, from runs with dt = 0.01 | not extrapolated, dt = 0.01 | Euler with dt = 0.01 | dt = 0.01
    step size: 0.01 | step = 1000 | dt = 0.01, 0.02, 0.04 | method: complex Langevin | method = Euler, dt = 0.01
    method: our own improved second order scheme | model: SU(3) Polyakov loop | model: SU(3) spin model | model = su3
    model: heavy dense QCD | model = su3_det1 | Ns = 100000 samples | Ns = 100000 | L = 4 | dim = 1 | dim = 3
    d = 20 measurements apart | V = 64 | tau = 0.1, kappa = 0.02 | tau = 12.5 (autocorrelation time) | mu = 0, 1, 2
    kappa = 0.02, kappa = 0.03 | seed = 17 | run: second try | observable: Polyakov loop and energy | date: 2024-03-01
    errors by jackknife | 100 jackknife samples | lattice tau kappa mu | mu kappa tau scan | 4 0.1 0.02 2 polyakov 9 1
    tau and kappa are fixed | mu scan continues below after restart ok | eps = 1e-8 | 1: first run | ------
""".replace("\n", "|").split("|")
CELLS = {
    "value": ["2.46e-2", "2.46D-02", "+0.0246", ".0246", "0.0246(8)", "0.0246 ± 0.0008", "0.0246 ± 8.0000e-04"],
    "error": ["8e-4", "8.0×10^-4", "0.00080"],
    "lattice": ["4.0", "4x4x4", "4^3", "4×4", "'4"],
    "observable": ["Polyakov", "POLYAKOV_CONJ", "heat capacity", "heat-capacity"],
    "mu": ["2.", "-2", "−2", "0"],
}
WHOLE = {
    "no last line end": "lattice,tau,kappa,mu,observable,value,error\n4,0.1,0.02,2,polyakov,0.0246,0.0008",
    "own limit last": "mu,tau,kappa,lattice,observable,value,error,step\n2,0.1,0.02,4,energy,-0.03,0.001,0.01\n"
    "2,0.1,0.02,4,energy,-0.027,0.002,0",
    "no last cell": "lattice,tau,kappa,mu,observable,value,error,step\n4,0.1,0.02,2,polyakov,0.0246,0.0008\n",
    "no two last cells": "lattice;tau;kappa;mu;observable;value;error;L;status\n4;0,1;0,02;2;polyakov;0,0246;0,0008\n",
    "no distance": "lattice tau kappa mu observable distance value error step\n"
    "4 0.1 0.02 2 corr_pq 1 0.103 0.001 0.01\n4 0.1 0.02 2 polyakov 0.0246 0.0008 0.01\n",
    "no step after a distance": "lattice tau kappa mu observable distance value error step\n"
    "4 0.1 0.02 2 polyakov 0 0.0100 0.0002\n",
    "total error": "lattice,tau,kappa,mu,observable,value,err,stat,sys\n"
    "4,0.1,0.02,2,polyakov,0.0246,0.0008,6e-4,5e-4\n",
    "small error": "lattice,tau,kappa,mu,observable,value\n4,0.1,0.02,2,heat_capacity,1.2345 ± 1.0000e-05\n",
    "whole steps": "lattice,tau,kappa,mu,observable,value,error,step\n4,0.1,0.02,2,polyakov,0.03,0.001,1\n",
    "a title": "My runs, 2024\n\nlattice,tau,kappa,mu,observable,mean,stderr\n4,0.1,0.02,2,polyakov,0.0246,0.0008\n",
    "markdown": "| lattice | tau | kappa | mu | observable | value |\n|---|---|---|---|---|---|\n"
    "| 4 | 0.1 | 0.02 | 2 | polyakov | 0.0246(8) |\n",
    "wide": "# lattice = 4, tau = 0.1, kappa = 0.02\nmu polyakov err energy denergy\n2 0.0246 0.0008 -0.0271 0.0003\n",
    "prose places it": "# Ring with lattice = 4, tau = 0.1, kappa = 0.02 and mu = 2\npolyakov\n0.0246(8)\n",
    "blocks of steps": "# lattice=4 tau=0.1 kappa=0.02 mu=2\n# polyakov err\n# run with dt = 0.01\n0.028 0.001\n"
    "# run with dt = 0.02\n0.032 0.001\n",
    "cube": "# Cubes of L = 4, dim = 3\ntau,kappa,mu,polyakov\n0.1,0.02,2,0.0246(8)\n",
}


def written(names, rows, delimiter, above=(), between=()):
    first, *others = (delimiter.join(row) for row in rows)
    return "".join(f"{line}\n" for line in (*above, delimiter.join(names), first, *between, *others))


def tables():
    found = dict(WHOLE)
    for kind, delimiter in (("commas", ","), ("spaces", "  ")):
        for name, cell in (pair.split("=") for pair in EXTRA.split()):
            found[f"{kind}, column {name}={cell}"] = written([*NAMES, name], [[*row, cell] for row in ROWS], delimiter)
        for comment in filter(None, map(str.strip, COMMENTS)):
            found[f"{kind}, above: {comment}"] = written(NAMES, ROWS, delimiter, above=[f"# {comment}"])
            found[f"{kind}, between: {comment}"] = written(NAMES, ROWS, delimiter, between=[f"# {comment}"])
    for name, cells in CELLS.items():
        for cell in cells:
            row = [cell if own == name else usual for own, usual in zip(NAMES, ROWS[0], strict=True)]
            found[f"cell {name}={cell}"] = written(NAMES, [row], "\t")
    return found


def reading(path):
    """Each value as a line of text, or why there are none."""
    from reference import InputError

    try:
        from comparison.reading.sources import read
    except ImportError:
        from comparison.reading.results import read_results as entries_in
    else:

        def entries_in(path):
            return read(path).entries

    try:
        entries = entries_in(path)
    except InputError:
        return "refused"
    return "; ".join(
        f"{method} {getattr(entry, 'model', 'su3')} {entry.lattice} {entry.tau:g} {entry.kappa:g} {entry.mu:g} "
        f"{entry.observable} {entry.distance} step={entry.step:g} {entry.value:.6g} {entry.error:.3g} {entry.status}"
        for method, own in entries.items()
        for entry in own
    )


def readings():
    with tempfile.TemporaryDirectory() as folder:
        found, path = {}, Path(folder, "table.txt")
        for name, content in tables().items():
            path.write_text(content, encoding="utf-8")
            found[name] = reading(path)
    return found


if __name__ == "__main__":
    logging.disable()
    Path(sys.argv[1]).write_text(json.dumps(readings(), indent=0, ensure_ascii=False) + "\n", encoding="utf-8")
