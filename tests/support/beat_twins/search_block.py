"""The twin of search_block.c. It calls the C stages, which have twins of their own."""

import numpy as np

from beat_twins.block import tuned
from beat_twins.stages import Candidates
from cardiorec._kernels import lib
from cardiorec.ecg.detection.slope import PADDING, RATE_HZ, common_shapes

C = tuned("search_block.c")


def search_block(block):
    beats, shapes = _track(block)
    beats = beats.take(~block.mark(lib.find_t_waves, beats.places))
    tips, signs, familiar = block.tips(beats, shapes)
    return beats.places, tips, signs, *block.judge(beats, familiar)


def _track(block):
    """Find the unambiguous beats, learn their shapes and rhythm, and search again with those."""
    beats = block.first_beats()
    if len(beats.places) < 2:
        return beats, []
    wide = Candidates.found(block.between(lib.wide_in_bigeminy, beats.places), lib.MOST_EVIDENCE)
    earlier = beats.merged(wide).places
    examples = earlier[block.mark(lib.pick_examples, earlier)]
    least_beats = C.LEAST_SHAPE_SHARE * len(examples)
    shapes = common_shapes(
        block.slope,
        examples,
        length=C.SHAPE_STEPS,
        alike=lib.SAME_SHAPE,
        most=C.MOST_SHAPES,
        least_beats=least_beats,
    )
    runs = Candidates.found(block.between(lib.wide_in_runs, earlier), lib.MOST_EVIDENCE)
    matches = block.shape_matches(shapes, earlier).merged(runs).merged(wide)
    beats = _settle(block, matches, earlier)
    for _ in range(C.MOST_ROUNDS):
        if not len(skipped := _free(beats, block.between(lib.find_skipped, beats.places))):
            break
        matches = matches.merged(Candidates.found(skipped, C.SKIPPED_EVIDENCE))
        beats = _settle(block, matches, _with_added(beats, skipped).places)
    if len(beats.places) > 2:
        beats = _with_added(beats, block.between(lib.wide_in_pauses, beats.places))
        beats = _with_added(beats, block.between(lib.wide_in_couplets, beats.places))
    return beats, shapes


def _settle(block, matches, earlier):
    for _ in range(C.MOST_ROUNDS):
        beats = block.next_beats(matches, earlier)
        if len(beats.places) < 2 or abs(len(beats.places) - len(earlier)) <= C.SETTLED_SHARE * len(earlier):
            break
        earlier = beats.places
    return beats


def _free(beats, places):
    reach, free = C.REFRACTORY_S * RATE_HZ, []
    first, last = np.searchsorted(beats.places, [places - reach, places + reach])
    for place in places[first == last]:
        if not free or place - free[-1] > reach:
            free.append(place)
    return np.array(free, np.int64)


def _with_added(beats, places):
    return beats.merged(Candidates.found(_free(beats, places), C.MOST_EVIDENCE))


def find_unreadable(block, places, kept):
    slope, beats, extent = block.slope, places[kept], C.BEAT_EXTENT
    edges = np.concatenate([[PADDING - extent], beats, [slope.stop + extent]])
    long_holes = np.flatnonzero(np.diff(edges) > C.SHORTEST_HOLE_S * RATE_HZ)
    spans = []
    for hole in np.union1d(long_holes, np.searchsorted(beats, places[~kept])):
        start, stop = edges[hole] + extent, edges[hole + 1] - extent
        if stop - start > extent and not block.is_pause(start, stop, beats[max(hole - 1, 0) : hole + 1]):
            spans.append((start - 0.5, stop - 0.5 if stop < slope.stop else stop + PADDING))
    for interval in block.between(lib.find_doubtful, beats):
        spans.append((beats[interval] + C.QRS_STEPS, beats[interval + 1] - C.QRS_STEPS))
    return slope.indexes_of(np.reshape(spans, (-1, 2)))
