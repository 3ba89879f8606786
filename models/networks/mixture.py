"""A weighted mixture of the experts' members: its exact CRPS and its quantiles."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor


class Pool(NamedTuple):
    """The members of all experts side by side, each cell's in rising order."""

    values: Tensor
    """`(cell, member)`. A missing member comes last and holds 0."""
    owners: Tensor
    """`(cell, member)`: each member's expert, or the number of experts for a missing one."""
    sizes: Tensor
    """The number of members, `(cell, expert)`. The two below have that shape, and hold 0 where this does."""
    mean: Tensor
    spread: Tensor


class Gating(NamedTuple):
    """What a network makes of each cell. Any leading axes are kept."""

    weights: Tensor
    """`(cell, expert)`: each row sums to 1, or is 0 where no expert is present."""
    bias: Tensor
    """`(cell,)`, added to every member."""
    stretch: Tensor
    """`(cell,)`, positive: scales each member's distance from the mixture's mean."""


class Mixture(NamedTuple):
    """A discrete distribution in each cell, as `(cell, member)`. The values that have any mass rise."""

    values: Tensor
    masses: Tensor


def pool_members(members: Sequence[Tensor]) -> Pool:
    """Pools each expert's `(cell, member)`, where NaN means missing and an absent expert has no columns."""
    sizes = torch.stack([(~ensemble.isnan()).sum(dim=1) for ensemble in members], dim=1).to(members[0].dtype)
    mean = torch.stack([ensemble.nansum(dim=1) for ensemble in members], dim=1) / sizes.clamp(min=1)
    squares = [(ensemble - mean[:, [expert]]).square().nansum(dim=1) for expert, ensemble in enumerate(members)]
    spread = (torch.stack(squares, dim=1) / sizes.clamp(min=1)).sqrt()

    values, order = torch.cat(list(members), dim=1).sort(dim=1)
    column_owners = [expert for expert, ensemble in enumerate(members) for _ in range(ensemble.shape[1])]
    owners = torch.tensor(column_owners, dtype=torch.int16, device=values.device)[order]
    return Pool(values.nan_to_num(0), owners.masked_fill(values.isnan(), len(members)), sizes, mean, spread)


def masked_softmax(logits: Tensor, present: Tensor) -> Tensor:
    """A softmax over the last axis. An absent expert gets exactly 0, even where all are absent."""
    return logits.masked_fill(~present, torch.finfo(logits.dtype).min).softmax(dim=-1) * present


def mix(pool: Pool, gating: Gating, lower_bound: float | None = None, upper_bound: float | None = None) -> Mixture:
    """Each expert shares its weight equally among its members. Mass beyond a bound is moved onto it."""
    # The added column is the share of a missing member.
    shares = torch.nn.functional.pad(gating.weights / pool.sizes.clamp(min=1), (0, 1))
    centre = (gating.weights * pool.mean).sum(dim=1, keepdim=True)
    values = torch.addcmul(centre + gating.bias[:, None], gating.stretch[:, None], pool.values - centre)
    if lower_bound is not None or upper_bound is not None:
        values = values.clamp(lower_bound, upper_bound)
    return Mixture(values, shares.gather(1, pool.owners.long()))


def mixture_crps(mixture: Mixture, observation: Tensor) -> Tensor:
    """The exact CRPS in each cell, differentiable in the values and the masses.

    With masses m and their running sum C over rising values x, E|X - y| - E|X - X'| / 2 is

        2 Σ_k m_k (x_k - y) (1[x_k > y] - C_k + m_k / 2)

    This is twice the pinball loss of each value, at the middle of the levels that it covers. It takes one pass
    over the members rather than one over their pairs.
    """
    errors = mixture.values - observation[:, None]
    levels = torch.sub(mixture.masses.cumsum(dim=1), mixture.masses, alpha=0.5)
    return 2 * (mixture.masses * errors * ((errors > 0).to(levels.dtype) - levels)).sum(dim=1)


def mixture_quantiles(mixture: Mixture, levels: Tensor) -> Tensor:
    """`(cell, level)`: the least value whose CDF reaches each level, and NaN in a cell with no mass."""
    cdf = mixture.masses.cumsum(dim=1)
    total = cdf[:, -1:]
    quantiles = mixture.values.gather(1, torch.searchsorted(cdf, levels * total))
    return quantiles.masked_fill(total == 0, torch.nan)
