"""The per-sample path: gauges to stress, repair of missing samples, filter, detection, reversals.

Samples are taken in blocks counted from the start of a run, whatever the frames were, so nothing here
depends on how the stream was cut. All sections of a block are processed together.
"""

from typing import Any

import numpy as np

from railstream.fatigue.rainflow import DIRECTION, HIGH, LOW, find_reversals
from railstream.jit import Array, Floats, Ints, kernel
from railstream.signal import detector, filters, screening
from railstream.signal.detector import ABSENT, ACTIVE, IDLE, INTERRUPTED, LEAD
from railstream.signal.lanes import WIDTH, fused, higher, load, lower, outside, pick, splat, store, total

TRACE_POINTS = 1024
_RINGING_BLOCKS = 3  # the notches ring for a moment when the interference is interrupted
_PATCHED_SHARE = 0.05
_LONE_BEYOND = 2
_NOT_DENORMAL = 1e-20  # keeps the filter's state, on a silent channel, out of the slow subnormal floats

TRACK = np.dtype(
    [
        *detector.DETECTOR_FIELDS,
        *screening.FIELDS,
        ("held", "f8"),  # the last usable sample
        ("unusable", "i8"),  # samples of the block being filled that are missing or out of range
        ("beyond", "i8"),  # those out of range
        ("blanked", "i8"),  # blocks still to be set aside after a sample out of range
        ("absent", "i8"),  # blocks in a row without a usable sample
        ("ringing", "i8"),
        ("faulty_start", "i8"),  # the first faulty block since the lost samples were last collected
        ("faulty_rows", "i8"),
        ("lost_from", "i8"),
        ("lost_until", "i8"),
        ("holes", "i8"),  # blocks of the episode that lost all their samples
        ("reversals", "i8"),
        ("before", "i8"),  # how many of the reversals came before the episode
        ("trace_start", "i8"),
        ("trace_slices", "i8"),
        ("trace_merge", "i8"),  # slices to one point of the trace
        ("envelope_blocks", "i8"),
        ("envelope_low", "f8"),
        ("envelope_high", "f8"),
        ("peak_start", "i8"),
        ("peak_rows", "i8"),
    ]
)

# Places in the array of counters.
FILLED, DONE, SLICE, PRE_TRIGGER = range(4)


@kernel
def _gather(
    values: Floats, first: int, rows: int, columns: Ints, factors: Floats, limits: Floats, tracks: Array,
    raw: Floats, at: int,
) -> None:  # fmt: skip
    for tile in range(0, raw.shape[1], WIDTH):
        for term in range(len(columns)):
            factor, limit, unusable = load(factors, term, tile), load(limits, term, tile), splat(0.0)
            for row in range(rows):
                reading = pick(values, first + row, columns, term, tile)
                unusable = unusable + outside(reading, limit)
                before = load(raw, at + row, tile) if term else splat(_NOT_DENORMAL)
                store(raw, at + row, tile, fused(factor, reading, before))
            if total(unusable):
                for section in range(tile, min(tile + WIDTH, len(tracks))):
                    for row in range(rows):
                        size = abs(values[first + row, columns[term, section]])
                        tracks[section].unusable += not size <= limits[term, section]
                        tracks[section].beyond += size > limits[term, section]


@kernel
def _repair(track: Any, raw: Floats, rows: int, section: int, done: int, blank_blocks: int) -> None:
    """Draw straight lines over missing samples, which adds no reversal, and account for them."""
    if track.beyond:
        track.blanked = blank_blocks
    lost, last_row = 0, -1
    for row in range(rows):
        value = raw[row, section]
        if track.blanked or np.isnan(value):
            if track.lost_until <= track.lost_from:
                track.lost_from = done + row
            track.lost_until = done + row + 1
            lost += 1
            raw[row, section] = track.held
            continue
        start = value if last_row < 0 and (track.absent or track.mode == ABSENT) else track.held
        for between in range(last_row + 1, row):
            raw[between, section] = start + (value - start) * (between - last_row) / (row - last_row)
        track.held, last_row = value, row
    if track.blanked:
        track.blanked -= 1
        track.rejected += lost
    else:
        track.missing += lost - track.screened
    track.unusable, track.beyond = lost, 0
    track.ringing = _RINGING_BLOCKS


@kernel
def _check(
    track: Any, limit: Any, raw: Floats, rows: int, section: int, done: int, found: Floats, faulty: Array
) -> None:
    """Screen a block that is not blanked already, and keep the first faulty one as it came."""
    keeping = not track.faulty_rows
    if keeping and (
        track.unusable
        or track.state
        or track.jump
        or found[screening.LARGEST, section] > limit.jump_mpa
        or (track.mode == ACTIVE and found[screening.CHANGED, section] < rows - 1)
        or abs(raw[0, section] - track.offset - track.sound) > limit.jump_mpa
    ):
        for row in range(rows):
            faulty[section, row] = raw[row, section]
        track.faulty_start = done
    else:
        keeping = False
    if track.blanked or track.beyond > _LONE_BEYOND:
        track.screened, track.jump, bad = 0, 0.0, True
    else:
        bad = screening.screen(track, limit, raw, rows, section, found)
        track.unusable += track.screened
        if track.screened >= track.beyond:
            track.beyond = 0  # a lone wild sample is a spike, and must not cost the train around it
        else:
            track.spiked = max(track.spiked - track.screened, 0)
        if bad and not track.screened:
            track.lost_from = track.lost_from if track.lost_until > track.lost_from else done
            track.lost_until = done + rows
    if keeping and bad:
        track.faulty_rows = rows


@kernel
def _measure(block: Floats, rows: int, slice_rows: int, stats: Floats) -> None:
    """Per column: the sum and the squares about its first row, then the low and high of each slice."""
    for tile in range(0, block.shape[1], WIDTH):
        origin = load(block, 0, tile)
        summed = squares = splat(0.0)
        for index, first in enumerate(range(0, rows, slice_rows)):
            low = high = load(block, first, tile)
            for row in range(first, min(first + slice_rows, rows)):
                value = load(block, row, tile)
                low, high, about = lower(low, value), higher(high, value), value - origin
                summed, squares = summed + about, fused(about, about, squares)
            store(stats, 2 + 2 * index, tile, low)
            store(stats, 3 + 2 * index, tile, high)
        store(stats, 0, tile, summed)
        store(stats, 1, tile, squares)


@kernel
def _keep_last_slices(track: Any, trace: Array, section: int, keep: int, slice_rows: int) -> None:
    drop = track.trace_slices - keep
    if drop > 0:
        for point in range(keep):
            trace[section, point, 0] = trace[section, point + drop, 0]
            trace[section, point, 1] = trace[section, point + drop, 1]
        track.trace_slices = keep
        track.trace_start += drop * slice_rows


@kernel
def _extend_trace(track: Any, trace: Array, section: int, stats: Floats, slices: int) -> None:
    """A full trace merges neighbouring points, so a passage of any length fits and keeps its peaks."""
    for index in range(slices):
        low, high = stats[2 + 2 * index, section] - track.drift, stats[3 + 2 * index, section] - track.drift
        if track.trace_slices == TRACE_POINTS * track.trace_merge:
            for point in range(TRACE_POINTS // 2):
                trace[section, point, 0] = min(trace[section, 2 * point, 0], trace[section, 2 * point + 1, 0])
                trace[section, point, 1] = max(trace[section, 2 * point, 1], trace[section, 2 * point + 1, 1])
            track.trace_merge *= 2
        point = track.trace_slices
        if track.trace_merge > 1:
            point //= track.trace_merge
            if track.trace_slices % track.trace_merge:
                low, high = min(low, trace[section, point, 0]), max(high, trace[section, point, 1])
        trace[section, point, 0], trace[section, point, 1] = low, high
        track.trace_slices += 1


@kernel
def _within_gate(turns: Floats, section: int, low: float, high: float, gate: float) -> bool:
    """If a block between `low` and `high` cannot hold a reversal, take it in one step."""
    direction = turns[section, DIRECTION]
    top = max(high, turns[section, HIGH]) if direction >= 0 else high
    bottom = min(low, turns[section, LOW]) if direction <= 0 else low
    if top - bottom > gate:
        return False
    turns[section, LOW], turns[section, HIGH] = bottom, top
    return True


@kernel
def process_block(
    sos: Floats, primer: Floats, tunings: Array, counters: Ints, tracks: Array, filter_state: Floats,
    raw: Floats, turns: Floats, reversals: Floats, trace: Array, peaks: Array, clean: Floats, stats: Floats,
    faults: Array, found: Floats, faulty: Array,
) -> bool:  # fmt: skip
    """Process the filled rows of `raw`. Returns whether a section needs collecting before the next block."""
    tuning = tunings[0]
    rows, done, slice_rows = counters[FILLED], counters[DONE], counters[SLICE]
    slices = (rows + slice_rows - 1) // slice_rows
    screening.survey(raw, rows, found)
    loaded = 0
    for section in range(len(tracks)):
        track = tracks[section]
        loaded += track.mode == ACTIVE and not (track.suspect or track.state) and track.steady < 2
        _check(track, faults[0], raw, rows, section, done, found, faulty)
        if track.unusable or track.blanked:
            _repair(track, raw, rows, section, done, tuning.bridged)
        if track.unusable < rows:
            track.held = raw[rows - 1, section]
            if track.absent or track.mode == ABSENT:
                filters.prime(primer, raw, rows, section, filter_state)
        track.absent = track.absent + 1 if track.unusable == rows else 0

    filters.apply(sos, filter_state, raw, rows, clean)
    _measure(clean, rows, slice_rows, stats)

    attention = False
    column = np.empty(rows)
    for section in range(len(tracks)):
        track = tracks[section]
        # What stands in for missing samples carries the interference of one instant, which is no load.
        patched = track.unusable > _PATCHED_SHARE * rows
        track.unusable = 0
        if track.absent and track.mode == ABSENT:
            continue
        about = stats[0, section] / rows
        mean = clean[0, section] + about - track.drift
        deviation = np.sqrt(max(stats[1, section] / rows - about * about, 0.0))
        low, high = np.inf, -np.inf
        for index in range(slices):
            low, high = min(low, stats[2 + 2 * index, section]), max(high, stats[3 + 2 * index, section])
        low, high = low - track.drift, high - track.drift

        if not track.absent:
            track.envelope_low = min(low, track.envelope_low) if track.envelope_blocks else low
            track.envelope_high = max(high, track.envelope_high) if track.envelope_blocks else high
            track.envelope_blocks += 1
            if deviation > faults[0].noise_mpa or track.suspect:
                rough = found[screening.PATH, section] / rows
                screening.listen(
                    track,
                    faults[0],
                    raw[:rows, section],
                    rough,
                    mean,
                    deviation,
                    loaded > (track.mode == ACTIVE and not track.suspect),
                )

        if track.mode == ABSENT:
            detector.begin(track, LEAD, done, mean)
            track.rest, track.noise = mean, deviation
        elif track.mode == IDLE:
            if not patched and detector.leaves_rest(track, tuning, mean, low, high, track.ringing > 0):
                first, level = 0, detector.trigger_level(track, tuning)
                while first < rows and abs(clean[first, section] - track.drift - track.rest) <= level:
                    first += 1
                detector.begin(track, ACTIVE, done + first % rows, track.rest)
                track.before = track.reversals
            if track.mode == ACTIVE or track.trace_slices > 2 * counters[PRE_TRIGGER]:
                _keep_last_slices(track, trace, section, counters[PRE_TRIGGER], slice_rows)
        track.ringing = max(track.ringing - 1, 0)

        if track.trace_slices == 0:
            track.trace_start, track.trace_merge = done, 1
        _extend_trace(track, trace, section, stats, slices)
        if not _within_gate(turns, section, low, high, tuning.gate_mpa):
            for row in range(rows):
                column[row] = clean[row, section] - track.drift
            track.reversals = find_reversals(
                column, tuning.gate_mpa, turns[section], reversals[section], track.reversals
            )

        if track.mode != IDLE:
            origin = track.entry
            if max(high - origin, origin - low) > max(track.high - origin, origin - track.low):
                track.peak_start, track.peak_rows = done, rows
                for row in range(rows):
                    peaks[section, 0, row] = raw[row, section] - track.drift
                    peaks[section, 1, row] = clean[row, section] - track.drift
        if track.absent:
            # The held value flushes the last real samples out of the filter, but says nothing about rest.
            if track.mode != IDLE:
                track.holes += 1
                track.high, track.low = max(track.high, high), min(track.low, low)
            if track.absent > tuning.bridged:
                track.ended = INTERRUPTED
        elif track.mode != IDLE:
            detector.follow_episode(track, tuning, mean, deviation, low, high, done + rows)
        elif not patched:
            detector.follow_rest(track, tuning, mean, deviation)
        attention |= track.ended != 0 or track.reversals + len(raw) > reversals.shape[1]

    counters[DONE] += rows
    counters[FILLED] = 0
    return attention


@kernel
def advance(
    values: Floats, columns: Ints, factors: Floats, limits: Floats,
    sos: Floats, primer: Floats, tunings: Array, counters: Ints, tracks: Array, filter_state: Floats,
    raw: Floats, turns: Floats, reversals: Floats, trace: Array, peaks: Array, clean: Floats, stats: Floats,
    faults: Array, found: Floats, faulty: Array,
) -> tuple[int, bool]:  # fmt: skip
    """Take all rows, or stop where a section needs collecting. Returns the rows taken, and whether it does."""
    first = 0
    while first < len(values):
        rows = min(len(values) - first, len(raw) - counters[FILLED])
        _gather(values, first, rows, columns, factors, limits, tracks, raw, counters[FILLED])
        first += rows
        counters[FILLED] += rows
        if counters[FILLED] == len(raw) and process_block(
            sos,
            primer,
            tunings,
            counters,
            tracks,
            filter_state,
            raw,
            turns,
            reversals,
            trace,
            peaks,
            clean,
            stats,
            faults,
            found,
            faulty,
        ):
            return first, True
    return first, False
