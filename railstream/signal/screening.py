"""Finds a section's faulty samples in a block, before the filter, and marks them as missing.

A structure cannot jump between two samples and then be as smooth as before; a gauge or its logger can. Size alone
never condemns a sample that was reached smoothly, so an overload is kept. docs/sensor-faults.md gives the rules.
"""

import math
from typing import Any

import numpy as np

from railstream.jit import Array, Floats, part
from railstream.signal.detector import ABSENT, ACTIVE, IDLE, LEAD
from railstream.signal.lanes import WIDTH, fused, higher, load, lower, outside, splat, store
from railstream.site.signal import Detection

# The reason for each field of a track that counts lost samples.
REASONS = {
    "missing": "missing samples",
    "rejected": "out of range",
    "spiked": "spikes or dropouts",
    "stepped": "baseline step",
    "frozen": "stuck",
    "clipped": "clipped",
    "drowned": "noise",
    "faint": "too faint, as if in a wrong unit",
}
SOUND, STUCK, NOISY, FAINT = range(4)

LIMITS = np.dtype(
    [("jump_mpa", "f8"), ("noise_mpa", "f8"), ("step_rows", "i8"), ("stuck_rows", "i8"), ("persisting", "i8")]
)
FIELDS = [
    *((name, "i8") for name in REASONS),
    ("state", "i8"),
    ("screened", "i8"),  # samples of this block that were marked here
    ("offset", "f8"),  # the steps so far
    ("last", "f8"),  # the last sample as it came, less the offset
    ("sound", "f8"),  # the last that was accepted
    ("sound_mean", "f8"),  # of the last block at rest
    ("rough", "f8"),  # the usual size of a difference between samples
    ("jump", "f8"),  # that began the excursion, or 0 outside one
    ("away", "i8"),  # samples in the excursion, and their sum
    ("away_sum", "f8"),
    ("proving", "i8"),  # samples that may still show the jump to be real
    ("flat", "i8"),  # equal samples in a row
    ("rest_rows", "f8"),  # recent samples at rest, and those of them that equalled the one before
    ("rest_equal", "f8"),
    ("suspect", "i8"),  # blocks that have looked like noise, or too faint
    ("dim", "i8"),
    ("bad_rough", "f8"),
    ("spoiled", "i8"),  # the episode is nothing but noise
]
# Rows of the survey.
LARGEST, PATH, CHANGED, LOW, HIGH, SUM, BENDS = range(7)

_FASTEST_MPA_S = 100.0  # times the least jump: at low rates a real load may arrive between two samples
_CERTAIN_MPA = 200.0  # a jump that needs no further evidence, about 1000 µm/m
_DIN = 4.0  # times the least jump
_PROOF_ROWS = 3
_STEP_S, _STUCK_S, _STUCK_ROWS, _PERSISTING_S = 2.0, 5.0, 200, 4.0
_CLIPPED_MPA = 5.0
_TONE = 0.2  # white noise gives 1
_FAINT_MPA, _AUDIBLE_MPA = 5e-4, 3e-3
_REST_MEMORY = 0.99
_COARSE = 0.6  # a gauge that repeats itself more often than this at rest proves nothing by doing so


def limits(settings: Detection, block: int, rate_hz: float) -> Array:
    jump_mpa = settings.max_jump_mpa * max(1.0, _FASTEST_MPA_S / rate_hz)
    rows = max(round(_STEP_S * rate_hz), 8), max(round(_STUCK_S * rate_hz), _STUCK_ROWS)
    return np.array([(jump_mpa, settings.max_noise_mpa, *rows, max(round(_PERSISTING_S * rate_hz / block), 8))], LIMITS)


@part
def survey(raw: Floats, rows: int, found: Floats) -> None:
    """Per column: the largest difference, their sum and number, the low, high and sum, and the sum of the squares
    of second differences. NaN spoils the sums.
    """
    zero = splat(0.0)
    for tile in range(0, raw.shape[1], WIDTH):
        before = low = high = summed = load(raw, 0, tile)
        largest = path = changed = bends = zero
        slope = load(raw, min(1, rows - 1), tile) - before
        for row in range(1, rows):
            value = load(raw, row, tile)
            bend, slope = value - before - slope, value - before
            size, bends = higher(slope, zero - slope), fused(bend, bend, bends)
            largest, path, changed = higher(size, largest), path + size, changed + outside(size, zero)
            low, high, summed, before = lower(value, low), higher(value, high), summed + value, value
        for place, figure in enumerate((largest, path, changed, low, high, summed, bends)):
            store(found, place, tile, figure)


@part
def _by_chance(track: Any, count: int) -> float:
    """The logarithm of the probability of so many equal samples, at the resolution that the gauge shows at rest."""
    equal = (track.rest_equal + 5) / (track.rest_rows + 5)
    return float(count * math.log(max(equal, 0.05))) if equal < _COARSE else 0.0


@part
def _is_real(track: Any, value: float, certain: float) -> bool:
    """Whether a sample after the jump lies neither at the old level nor at the new: the structure is moving."""
    share = (value - track.sound) / track.jump
    return bool(abs(value - track.sound) < certain and not (abs(share) < 0.25 or abs(share - 1) < 0.15))


@part
def _least_jump(track: Any, limit: Any, column: Floats, certain: float) -> float:
    # The lower quartile, found by counting: whether it is under a twentieth of each candidate.
    least = max(limit.jump_mpa, 8 * track.rough)
    while least < certain:
        small = 1
        for row in range(1, len(column)):
            small += not least / 20 <= abs(column[row] - column[row - 1]) < certain
        if 4 * small >= len(column):
            break
        least *= 1.25
    return float(min(least, certain))


@part
def _take_step(track: Any, column: Floats, row: int, least: float) -> None:
    """The excursion has lasted: it is the new baseline. At rest, its mean measures the step best."""
    by_means = track.away_sum / track.away - track.sound_mean
    step = by_means if track.mode == IDLE and abs(by_means - track.jump) < least else track.jump
    for later in range(row, len(column)):
        column[later] -= step
    track.offset += step
    moved = min(track.away, track.spiked)
    track.spiked, track.stepped = track.spiked - moved, track.stepped + max(moved, 1)
    track.jump, track.last = 0.0, track.last - step


@part
def _follow(track: Any, limit: Any, column: Floats) -> None:
    """Sample by sample: equal runs, and excursions that begin with an impossible jump."""
    certain = max(_CERTAIN_MPA, 4 * limit.jump_mpa)
    least, top, anew = _least_jump(track, limit, column, certain), 0.0, track.mode == ABSENT or track.absent > 0
    for row in range(len(column)):
        value = column[row]
        if np.isnan(value):
            anew = True
            continue
        if anew and not track.jump:
            a, b = column[min(row + 1, len(column) - 1)], column[min(row + 2, len(column) - 1)]
            track.sound = max(min(a, b), min(max(a, b), value)) if np.isfinite(a + b) else value
            track.sound = track.sound if np.isfinite(track.sound) else 0.0
        anew = False
        track.flat = track.flat + 1 if value == track.last else 0
        change, track.last = value - track.last, value
        if track.jump:
            if track.proving and _is_real(track, value, certain):
                track.spiked, track.jump = max(track.spiked - track.away, 0), 0.0
            elif abs(value - track.sound) < 0.25 * min(abs(track.jump), certain) or (
                abs(change + track.jump) < 0.25 * min(abs(track.jump), certain) and abs(value - track.sound) < certain
            ):
                track.jump = 0.0
            elif track.away >= limit.step_rows and np.isfinite(track.away_sum):
                if track.flat < track.away // 2 or _by_chance(track, track.flat) > -20:
                    _take_step(track, column, row, least)
                    value = column[row]
                else:
                    track.state = STUCK
            elif track.away >= limit.step_rows:
                track.jump = 0.0
            track.proving = max(track.proving - 1, 0)
        elif abs(value - track.sound) > least:
            track.jump, track.away, track.away_sum = value - track.sound, 0, 0.0
            track.proving = _PROOF_ROWS if abs(track.jump) < certain else 0
            for later in range(row + 1, min(row + 1 + track.proving, len(column))):
                track.proving -= 1
                if track.jump and _is_real(track, column[later], certain):
                    track.jump = 0.0
            # The samples that were looked ahead at come again, and must not use up the rest.
            track.proving += (len(column) - 1 - row) * (track.proving > 0)
        if track.jump:
            track.away, track.away_sum, column[row] = track.away + 1, track.away_sum + value, np.nan
            track.spiked, track.screened = track.spiked + 1, track.screened + 1
            continue
        track.sound, height = value, abs(value - track.drift - track.rest)
        top = max(top, height)
        if track.flat >= 4 and track.mode == ACTIVE and height > _CLIPPED_MPA and _by_chance(track, track.flat) < -20:
            at_top = height >= 0.9 * max(
                top, track.high - track.rest if value - track.drift > track.rest else track.rest - track.low
            )
            if at_top:
                # They stay in: the cycle was at least this large. Its maximum is unknown, so the passage is in part.
                track.clipped, track.holes = track.clipped + 1, track.holes + 1


@part
def _set_all_aside(track: Any, column: Floats) -> None:
    count = 0
    for row in range(len(column)):
        count += not np.isnan(column[row])
        column[row] = np.nan
    if track.state == STUCK:
        track.spiked = max(track.spiked - track.screened, 0)
        track.frozen += count + track.screened
    elif track.state == NOISY:
        track.drowned += count
    else:
        track.faint += count
    track.screened += count


@part
def _is_one_tone(column: Floats) -> bool:
    """In a sine, the neighbours of each difference add up to a fixed multiple of it. In noise they do not."""
    own = shared = around = 0.0
    for row in range(3, len(column)):
        middle = column[row - 1] - column[row - 2]
        sides = column[row] - column[row - 3] - middle
        own, shared, around = own + middle * middle, shared + middle * sides, around + sides * sides
    return bool(around * own - shared * shared < _TONE * own * own)


@part
def _is_din(track: Any, limit: Any, column: Floats, mean: float, spread: float) -> bool:
    """Noise so loud that taking out its spikes would leave more spikes. It carries no load, and is no tone."""
    leaps = 0
    for row in range(1, len(column)):
        leaps += abs(column[row] - column[row - 1]) > _DIN * limit.jump_mpa
    return leaps >= max(len(column) // 12, 8) and 8 * abs(mean - track.sound_mean) < spread and not _is_one_tone(column)


@part
def screen(track: Any, limit: Any, raw: Floats, rows: int, section: int, found: Floats) -> bool:
    """Returns whether the block holds a fault. `raw` is as it came; `found` is its survey."""
    if track.offset:
        for row in range(rows):
            raw[row, section] -= track.offset
    first, path, equal = raw[0, section], found[PATH, section], rows - 1 - found[CHANGED, section]
    rough, clipped = path / max(rows - 1, 1), track.clipped
    largest = max(found[LARGEST, section], abs(first - track.sound))
    track.screened = 0
    if track.state == SOUND and largest > _DIN * limit.jump_mpa:
        mean = found[SUM, section] / rows - track.offset
        track.sound_mean = mean if track.mode == ABSENT else track.sound_mean
        if _is_din(track, limit, raw[:rows, section], mean, found[HIGH, section] - found[LOW, section]):
            track.state, track.bad_rough, track.suspect = NOISY, rough, 0
    if track.state == NOISY:
        track.suspect = track.suspect + 1 if rough < 0.5 * track.bad_rough else 0
        if track.suspect > 2:  # the first quiet block may still hold the end of the noise
            track.state, track.suspect = SOUND, 0
        track.flat, track.jump = 0, 0.0
        if np.isfinite(path):
            track.last = track.sound = raw[rows - 1, section]
    elif (
        track.jump
        or not np.isfinite(path)
        or largest > max(limit.jump_mpa, min(6 * track.rough, _CERTAIN_MPA))
        or (equal >= 4 and track.mode == ACTIVE and track.rest_rows > 2 * track.rest_equal)
    ):
        _follow(track, limit, raw[:rows, section])
    else:
        track.flat = track.flat + rows if path == 0 and first == track.last else rows * (path == 0)
        track.last = track.sound = raw[rows - 1, section]

    if track.flat >= limit.stuck_rows and _by_chance(track, track.flat) < -100:
        track.state = STUCK
    elif track.state == STUCK and track.flat < rows:
        track.state = SOUND
    if 0 < rough < _FAINT_MPA and path > 2 * (found[HIGH, section] - found[LOW, section]):
        track.dim += 1
        track.state = FAINT if 2 * track.dim >= limit.persisting else track.state
    elif rough > _AUDIBLE_MPA:
        track.dim, track.state = 0, SOUND if track.state == FAINT else track.state

    if track.state != SOUND:
        _set_all_aside(track, raw[:rows, section])
    elif np.isfinite(path) and not track.screened:
        track.rough += (rough - track.rough) * (1.0 if track.mode == ABSENT else 0.25)
        resting = track.mode == IDLE or (track.mode == LEAD and track.steady > 1)
        if resting and (path > 0 or _by_chance(track, track.flat) > -20):
            track.rest_rows = _REST_MEMORY * track.rest_rows + rows - 1
            track.rest_equal = _REST_MEMORY * track.rest_equal + equal
        track.sound_mean = found[SUM, section] / rows - track.offset
    return bool(track.screened or track.clipped > clipped)


@part
def listen(
    track: Any, limit: Any, column: Floats, rough: float, mean: float, deviation: float, witnessed: bool
) -> None:
    """After the filter: a loud signal that is rough, is no tone, carries no load and stirs no other gauge is noise."""
    noisy = deviation > limit.noise_mpa and rough > deviation and abs(mean - track.rest) < 0.75 * deviation
    if track.state != SOUND:
        return
    if noisy and not witnessed and not _is_one_tone(column):
        track.suspect += 1
        if track.suspect >= limit.persisting:
            track.spoiled = (
                track.mode != IDLE and max(track.mean_high - track.rest, track.rest - track.mean_low) < deviation
            )
            track.state, track.bad_rough, track.suspect = NOISY, rough, 0
    else:
        track.suspect = max(track.suspect - 3, 0)
