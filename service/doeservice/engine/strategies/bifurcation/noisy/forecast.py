"""A forecast of the runs that a noisy bifurcation still needs, and of those for `screening`."""

from math import ceil, log2, sqrt
from operator import truediv
from statistics import median_low

from doeservice.engine.strategies.bifurcation.groups import Group
from doeservice.engine.strategies.bifurcation.noisy.group_search import PRECISION, SPLIT_ABOVE
from doeservice.engine.strategies.bifurcation.noisy.pilot import PilotEstimates
from doeservice.engine.strategies.bifurcation.noisy.procedure import GroupNode, NoisyBifurcation

# A test usually ends when its estimate is this many standard errors from the size it rules out.
_DECISIVE_STD_ERRORS = 3.5
# A group's own runs say more about its noise than the pilot does, once there are this many.
_MIN_OWN_OBSERVATIONS = 4
# About what `screening` spends on checking the factors that it drops.
_CHECKING_OBSERVATIONS = 40


def remaining_observations(bifurcation: NoisyBifurcation, pilot: PilotEstimates) -> int:
    """The observations that the open groups still need, if their estimates so far are right."""
    observations = bifurcation.observations
    cuts = observations.cuts
    totals = dict(observations.wanted)
    at_new_cuts = 0.0
    for node in bifurcation.nodes("open"):
        noises = _relative_noises(bifurcation, pilot, node.group)
        size = _test_size(bifurcation, pilot, node, noises)
        for key in cuts.keys_of(node.group.start) + cuts.keys_of(node.group.end):
            totals[key] = max(totals.get(key, 0), size)
        search_size = min(max(noises) / PRECISION, sqrt(observations.max_observations / 4)) ** 2
        tested, searched = _cuts_to_come(pilot, node, cuts.sequence.whole.size)
        at_new_cuts += (1 + cuts.mirror) * (tested * size + searched * max(search_size, 1))
    missing = (max(total - observations.planned(key), 0) for key, total in totals.items())
    return sum(missing) + ceil(at_new_cuts)


def screening_observations(bifurcation: NoisyBifurcation, pilot: PilotEstimates) -> float:
    """A generous guess at what randomized runs take, each of which tells about every factor."""
    groups = [node.group for node in bifurcation.root.walk() if not node.parts]
    zone_widths = [1 - zone.threshold / zone.critical or 1.0 for zone in pilot.zones]
    # Most random scenarios lie far from the extremes, so the median group stands for their noise.
    ratio: float = median_low(
        max(map(truediv, _relative_noises(bifurcation, pilot, group), zone_widths))
        / bifurcation.observations.contrast(group).norm
        for group in groups
    )
    # An effect from n two-level runs has the standard error 2σ / √n.
    root = 2 * _DECISIVE_STD_ERRORS * ratio
    return 2 * (root * root + bifurcation.sequence.whole.size) + _CHECKING_OBSERVATIONS


def _relative_noises(
    bifurcation: NoisyBifurcation, pilot: PilotEstimates, group: Group
) -> list[float]:
    """For each response, the standard deviation of one difference over the critical effect."""
    observations, noises = bifurcation.observations, []
    for response, zone in enumerate(pilot.zones):
        own = observations.effect_so_far(group, response)
        if own and own.size >= _MIN_OWN_OBSERVATIONS:
            std_dev = own.std_dev
        else:
            std_dev = pilot.noises[response].std_dev * observations.contrast(group).norm
        noises.append(std_dev / zone.critical)
    return noises


def _test_size(
    bifurcation: NoisyBifurcation, pilot: PilotEstimates, node: GroupNode, noises: list[float]
) -> int:
    """The observations of each scenario that the tests of a group, or of its parts, will take."""
    roots = []
    for response, (threshold, critical) in enumerate(pilot.zones):
        if response in node.looks and node.looks[response].decision:
            continue
        effect = abs(node.effects.get(response, 0.0)) / critical
        # A large group will leave gaps without an effect, whose tests are the longest.
        is_split = node.group.size > 1 and effect > SPLIT_ABOVE
        distance = 1.0 if is_split else max(effect - threshold / critical, 1 - effect, 0.25)
        roots.append(_DECISIVE_STD_ERRORS * noises[response] / distance)
    root, cap = max(roots, default=0.0), bifurcation.observations.max_observations
    return ceil(min(root * root + bifurcation.first_look, cap))


def _cuts_to_come(pilot: PilotEstimates, node: GroupNode, factor_count: int) -> tuple[float, float]:
    """The new cuts in a group: those beside its important factors, and those on the way there."""
    size = node.group.size
    # A group that is not measured yet is taken to have its share of the total effect.
    shares = (total.mean * size / factor_count for total in pilot.totals)
    effects = node.effects or dict(enumerate(shares))
    ratio = max(abs(effect) / pilot.zones[each].critical for each, effect in effects.items())
    if ratio <= SPLIT_ABOVE:
        return 0, 0
    # The effect may be that of one factor, or of as many as there are critical effects in it.
    factors = min(max(sqrt(ratio), 1), size)
    tested = min(2 * factors, size - 1)
    return tested, min(factors * log2(size / factors), size - 1 - tested)
