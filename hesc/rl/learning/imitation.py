"""Starting a policy from the model's own solutions, by dataset aggregation (DAgger; Ross et al., 2011).

The policy acts, and the rolling-horizon controller says what it would have done in each state reached.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from hesc.rl.learning.ppo import ActorCritic, cosine_rate

_BATCH, _BATCHES_FOR_EACH_STEP = 256, 0.5
_FIRST_RATE, _FINAL_RATE = 3e-3, 1e-4
_QUADRATIC_WITHIN = 0.05
"""Beyond this error the loss is linear. Optimal actions jump between extremes, which a square would blur."""


def imitate(
    network: ActorCritic, demonstrations: Tensor, steps: int, progress: float, rng: np.random.Generator
) -> None:
    """Fit the actor to rows of an observation and then an action, after `steps` new ones were added."""
    count, rate = len(network.log_std), cosine_rate(_FIRST_RATE, _FINAL_RATE, progress)
    optimiser = torch.optim.Adam(network.actor.parameters(), rate, fused=True)
    for _ in range(round(_BATCHES_FOR_EACH_STEP * steps)):
        batch = demonstrations[torch.from_numpy(rng.integers(len(demonstrations), size=_BATCH))]
        wanted, given = batch[:, -count:], network.actor(batch[:, :-count]).tanh()
        optimiser.zero_grad()
        loss = torch.nn.functional.smooth_l1_loss(given, wanted, beta=_QUADRATIC_WITHIN)
        torch.autograd.backward(loss)
        optimiser.step()
