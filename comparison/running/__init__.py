"""Runs the simulations of a study on workers, and hands their samples to the store.

A simulation is run in segments of about two seconds. A segment is normally one piece of work for one worker. Where
workers would idle, it is divided into several pieces, each with some of the chains. The client, which is the process
that the user started, is the only one that writes files.

Read the files in this order:

1. `segment.py`: what a worker does with one piece of work.
2. `task.py`: what one simulation asks for next, and when its samples are saved.
3. `campaign.py`: the client's loop over all simulations.
4. `executors.py`: where the workers are. `pool.py` has our own, and `relay.py` adapts the user's.
   `gpus.py` finds the GPUs, each of which gets one of our workers.
5. `progress.py`: the progress bar.
6. `forks.py`: analysis and drawing on all cores, once the sampling is over.
"""
