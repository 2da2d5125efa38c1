"""The per-sample path: gauges to stress, interference, faults, filter, detection, reversals.

Samples are taken in blocks counted from the start of a run, whatever the frames were, so nothing here
depends on how the stream was cut. All sections of a block are processed together.
"""

from typing import Any, NamedTuple

import numpy as np

from railstream.fatigue.rainflow import DIRECTION, HIGH, LOW, find_reversals
from railstream.jit import Array, Floats, Ints, hot, inline, part
from railstream.signal import detector, filters, screening, tracker
from railstream.signal.detector import ABSENT, ACTIVE, IDLE, INTERRUPTED, LEAD
from railstream.signal.lanes import WIDTH, fused, higher, load, lower, outside, pick, splat, store, total
from railstream.signal.scaling import Wiring

TRACE_POINTS = 1024
_RINGING_BLOCKS = 3  # the notches ring for a moment when the interference is interrupted
_PATCHED_SHARE = 0.05
_LONE_BEYOND = 2
_CALMING = 0.02  # the rate at which a smoother signal becomes the expected one
_NOT_DENORMAL = 1e-20  # keeps the filter's state, on a silent channel, out of the slow subnormal floats

TRACK = np.dtype(
    [
        *detector.DETECTOR_FIELDS,
        *screening.FIELDS,
        ("held", "f8"),  # the last usable sample
        ("unusable", "i8"),  # samples of this block that are missing or out of range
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

# Places in the array of counters. Rows are FILLED, of which the first are PASSED on already.
FILLED, PASSED, DONE, SLICE, PRE_TRIGGER, LOOKING, NEXT_SEARCH = range(7)
# While LOOKING for supplies, blocks are held back until there are enough, then SEARCHED, then let through.
NOT, HOLDING, SEARCHED = range(3)
NEVER = np.iinfo(np.int64).max // 4
# Why `advance` returns.
TAKEN, COLLECT, SEARCH, COMPARE = range(4)
# Rows of `roughness`.
NOW, EXPECTED, NEGLIGIBLE = range(3)
# Rows of `stats`.
_SUM, _SQUARES, _LOW, _HIGH, SLICES = range(5)


class Work(NamedTuple):
    """The state and the scratch space of the kernels. `raw`, `hum` and `clean` hold several blocks."""

    sos: Floats
    primer: Floats
    tunings: Array
    fault_limits: Array
    counters: Ints
    tracks: Array
    filter_state: Floats
    raw: Floats
    hum: Floats
    clean: Floats
    flaws: Ints
    """For each block of `raw` and each section, the samples that are missing or out of range, and the latter."""
    roughness: Floats
    weights: Floats
    found: Floats
    stats: Floats
    column: Floats
    turns: Floats
    reversals: Floats
    trace: Array
    peaks: Array
    faulty: Floats


@part
def _gather(values: Floats, first: int, rows: int, wiring: Wiring, work: Work, at: int, flaws: Ints) -> None:
    columns, factors, limits, raw = wiring.columns, wiring.factors, wiring.limits, work.raw
    for tile in range(0, raw.shape[1], WIDTH):
        for term in range(len(columns)):
            factor, limit, unusable = load(factors, term, tile), load(limits, term, tile), splat(0.0)
            start, in_order = columns[term, tile], True
            for lane in range(WIDTH):
                in_order &= columns[term, tile + lane] == start + lane
            for row in range(rows):
                reading = (
                    load(values, first + row, start) if in_order else pick(values, first + row, columns, term, tile)
                )
                unusable = unusable + outside(reading, limit)
                before = load(raw, at + row, tile) if term else splat(_NOT_DENORMAL)
                store(raw, at + row, tile, fused(factor, reading, before))
            if total(unusable):
                for section in range(tile, min(tile + WIDTH, len(flaws))):
                    for row in range(rows):
                        size = abs(values[first + row, columns[term, section]])
                        flaws[section, 0] += not size <= limits[term, section]
                        flaws[section, 1] += size > limits[term, section]


@part
def _repair(track: Any, left: Floats, rows: int, section: int, done: int, blank_blocks: int) -> None:
    """Draw straight lines over missing samples, which adds no reversal, and account for them."""
    if track.beyond:
        track.blanked = blank_blocks
    lost, last_row = 0, -1
    for row in range(rows):
        value = left[row, section]
        if track.blanked or np.isnan(value):
            if track.lost_until <= track.lost_from:
                track.lost_from = done + row
            track.lost_until = done + row + 1
            lost += 1
            left[row, section] = track.held
            continue
        start = value if last_row < 0 and (track.absent or track.mode == ABSENT) else track.held
        for between in range(last_row + 1, row):
            left[between, section] = start + (value - start) * (between - last_row) / (row - last_row)
        track.held, last_row = value, row
    if track.blanked:
        track.blanked -= 1
        track.rejected += lost
    else:
        track.missing += lost - track.screened
    track.unusable, track.beyond = lost, 0
    track.ringing = _RINGING_BLOCKS


@part
def _screen(
    track: Any, limit: Any, raw: Floats, rows: int, section: int, done: int, found: Floats, faulty: Floats
) -> None:
    """Screen a block that is not blanked already, and keep the first faulty one as it came."""
    doubtful = (
        track.unusable
        or track.state
        or track.jump
        or max(found[screening.LARGEST, section], abs(raw[0, section] - track.offset - track.sound)) > limit.jump_mpa
        or (track.mode == ACTIVE and found[screening.CHANGED, section] < rows - 1)
    )
    keeping = doubtful and not track.faulty_rows
    if keeping:
        for row in range(rows):
            faulty[section, row] = raw[row, section]
        track.faulty_start = done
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


@part
def _measure(block: Floats, rows: int, slice_rows: int, stats: Floats) -> None:
    """Per column: the sum and the squares about its first row, its low and high, and those of each slice."""
    for tile in range(0, block.shape[1], WIDTH):
        origin = load(block, 0, tile)
        summed = squares = splat(0.0)
        lowest = highest = origin
        for index, first in enumerate(range(0, rows, slice_rows)):
            low = high = load(block, first, tile)
            for row in range(first, min(first + slice_rows, rows)):
                value = load(block, row, tile)
                low, high, about = lower(low, value), higher(high, value), value - origin
                summed, squares = summed + about, fused(about, about, squares)
            store(stats, SLICES + 2 * index, tile, low)
            store(stats, SLICES + 2 * index + 1, tile, high)
            lowest, highest = lower(lowest, low), higher(highest, high)
        for place, figure in enumerate((summed, squares, lowest, highest)):
            store(stats, place, tile, figure)


@part
def _keep_last_slices(track: Any, trace: Array, section: int, keep: int, slice_rows: int) -> None:
    drop = track.trace_slices - keep
    if drop > 0:
        kept, points = trace[section, drop : drop + keep], trace[section]
        for point in range(keep):
            points[point, 0], points[point, 1] = kept[point, 0], kept[point, 1]
        track.trace_slices = keep
        track.trace_start += drop * slice_rows


@part
def _extend_trace(track: Any, trace: Array, section: int, stats: Floats, slices: int) -> None:
    """A full trace merges neighbouring points, so a passage of any length fits and keeps its peaks."""
    used, drift = track.trace_slices, track.drift
    if track.trace_merge == 1 and used + slices <= TRACE_POINTS:
        points, figures = trace[section, used : used + slices], stats[SLICES:, section]
        for index in range(slices):
            points[index, 0], points[index, 1] = figures[2 * index] - drift, figures[2 * index + 1] - drift
        track.trace_slices += slices
        return
    for index in range(slices):
        low, high = (
            stats[SLICES + 2 * index, section] - track.drift,
            stats[SLICES + 2 * index + 1, section] - track.drift,
        )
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


@inline
def _within_gate(turns: Floats, section: int, low: float, high: float, gate: float) -> bool:
    """If samples between `low` and `high` cannot hold a reversal, take them in one step."""
    direction = turns[section, DIRECTION]
    top = max(high, turns[section, HIGH]) if direction >= 0 else high
    bottom = min(low, turns[section, LOW]) if direction <= 0 else low
    if top - bottom > gate:
        return False
    turns[section, LOW], turns[section, HIGH] = bottom, top
    return True


@part
def _surprising(work: Work) -> bool:
    """Whether a search for supplies should come before this block: it is due, or the signal has turned rough."""
    counters, roughness, tuning = work.counters, work.roughness, work.tunings[0]
    if counters[NEXT_SEARCH] == NEVER or counters[LOOKING] == SEARCHED:
        return False
    resting = True
    for section in range(len(work.tracks)):
        track = work.tracks[section]
        resting &= track.mode != ACTIVE
        if track.state or track.blanked:
            continue
        rough = roughness[NOW, section] > 4 * roughness[EXPECTED, section] + roughness[NEGLIGIBLE, section]
        if rough or (track.mode != IDLE and track.steady % tuning.steady == tuning.steady - 1 and not track.still):
            return True
    return bool(counters[DONE] >= counters[NEXT_SEARCH] + (0 if resting else tuning.endless * len(work.column)))


@part
def _mend(work: Work, raw: Floats, hum: Floats, left: Floats, rows: int) -> int:
    """Set faulty samples aside and bridge them. Returns how many sections carry a load that is beyond doubt."""
    done, flaws = work.counters[DONE], work.flaws[work.counters[PASSED] // len(raw)]
    screening.survey(raw, rows, work.found)
    loaded = 0
    for section in range(len(work.tracks)):
        track = work.tracks[section]
        loaded += track.mode == ACTIVE and not (track.suspect or track.state) and track.steady < 2
        track.unusable, track.beyond = flaws[section, 0], flaws[section, 1]
        flaws[section, 0] = flaws[section, 1] = 0
        offset, clipped = track.offset, track.clipped
        _screen(track, work.fault_limits[0], raw, rows, section, done, work.found, work.faulty)
        whole = not (track.unusable or track.blanked)
        work.weights[tracker.USABLE, section] = whole and (track.offset, track.clipped) == (offset, clipped)
        # Whatever went wrong with the lines, subtracting them must not add more than it takes away.
        added = work.roughness[NOW, section] - 2 * work.found[screening.BENDS, section] / rows
        harmful = rows == len(raw) and added > work.roughness[NEGLIGIBLE, section]
        for row in range(rows * harmful):
            hum[row, section] = 0
        if harmful or track.offset or offset or not whole:
            for row in range(rows):
                left[row, section] = raw[row, section] - hum[row, section]
        if not whole:
            _repair(track, left, rows, section, done, work.tunings[0].bridged)
            for row in range(rows):
                raw[row, section] = left[row, section] + hum[row, section]
        if track.unusable < rows:
            track.held = left[rows - 1, section]
            if track.absent or track.mode == ABSENT:
                filters.prime(work.primer, left, rows, section, work.filter_state)
        track.absent = track.absent + 1 if track.unusable == rows else 0
    return loaded


@inline
def _follow(work: Work, raw: Floats, clean: Floats, rows: int, section: int, loaded: int) -> None:
    """One section's filtered block: rest or load, its trace and its reversals."""
    track, tuning, limit, counters = work.tracks[section], work.tunings[0], work.fault_limits[0], work.counters
    stats, trace, turns, peaks = work.stats, work.trace, work.turns, work.peaks
    done, slice_rows = counters[DONE], counters[SLICE]
    slices = (rows + slice_rows - 1) // slice_rows
    # What stands in for missing samples may carry the interference of one instant, which is no load.
    patched = track.unusable > _PATCHED_SHARE * rows
    about = stats[_SUM, section] / rows
    mean = clean[0, section] + about - track.drift
    deviation = np.sqrt(max(stats[_SQUARES, section] / rows - about * about, 0.0))
    low, high = stats[_LOW, section] - track.drift, stats[_HIGH, section] - track.drift

    if not track.absent:
        track.envelope_low = min(low, track.envelope_low) if track.envelope_blocks else low
        track.envelope_high = max(high, track.envelope_high) if track.envelope_blocks else high
        track.envelope_blocks += 1
        if deviation > limit.noise_mpa or track.suspect:
            rough = work.found[screening.PATH, section] / rows
            screening.listen(
                track,
                limit,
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
        for index in range(slices):
            bottom, top = stats[SLICES + 2 * index, section], stats[SLICES + 2 * index + 1, section]
            if not _within_gate(turns, section, bottom - track.drift, top - track.drift, tuning.gate_mpa):
                piece = work.column[: min(slice_rows, rows - index * slice_rows)]
                for row in range(len(piece)):
                    piece[row] = clean[index * slice_rows + row, section] - track.drift
                track.reversals = find_reversals(
                    piece, tuning.gate_mpa, turns[section], work.reversals[section], track.reversals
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


@part
def _process(work: Work, lines: tracker.Lines, rows: int) -> int:
    """Take the next block, or hold it back for a search."""
    counters, block, roughness = work.counters, len(work.column), work.roughness
    at = counters[PASSED]
    raw, hum, clean = work.raw[at : at + block], work.hum[at : at + block], work.clean[at : at + block]
    tracker.predict(lines, hum)
    tracker.subtract(lines, raw, hum, clean, roughness)
    if rows == block and _surprising(work):
        counters[LOOKING] = HOLDING
        return TAKEN
    loaded = _mend(work, raw, hum, clean, rows)
    filters.apply(work.sos, work.filter_state, clean, rows)
    _measure(clean, rows, counters[SLICE], work.stats)
    attention, busy = False, 0
    for section in range(len(work.tracks)):
        track = work.tracks[section]
        if not (track.absent and track.mode == ABSENT):
            _follow(work, raw, clean, rows, section, loaded)
            attention |= track.ended != 0 or track.reversals + block > work.reversals.shape[1]
        resting = track.mode == IDLE or (track.mode == LEAD and track.still == track.age)
        work.weights[tracker.RESTING, section], busy = resting, busy + (not resting)
        if not np.isfinite(roughness[NOW, section]):
            work.weights[tracker.USABLE, section] = 0
        elif counters[LOOKING] == SEARCHED:
            roughness[EXPECTED, section] = max(roughness[EXPECTED, section], roughness[NOW, section])
        elif roughness[NOW, section] < roughness[EXPECTED, section]:
            roughness[EXPECTED, section] += _CALMING * (roughness[NOW, section] - roughness[EXPECTED, section])
    if rows == block:
        tracker.learn(lines, work.weights, busy, block)
    counters[DONE] += rows
    counters[PASSED] += rows
    return COLLECT if attention else TAKEN


@hot
def advance(values: Floats, wiring: Wiring, work: Work, lines: tracker.Lines, ending: bool) -> tuple[int, int]:
    """Take rows until they run out or the caller is needed. Returns the rows taken, and why it returns."""
    counters, block, first = work.counters, len(work.column), 0
    while True:
        waiting = counters[FILLED] - counters[PASSED]
        if counters[LOOKING] == HOLDING:
            if ending or waiting == len(work.raw):
                return first, SEARCH
        elif waiting >= block or (ending and waiting):
            if _process(work, lines, min(waiting, block)) == COLLECT:
                return first, COLLECT
            continue
        elif counters[LOOKING] == SEARCHED:
            return first, COMPARE
        elif not waiting:
            counters[FILLED] = counters[PASSED] = 0
        if first == len(values):
            return first, TAKEN
        filled = counters[FILLED]
        rows = min(len(values) - first, block - filled % block)
        _gather(values, first, rows, wiring, work, filled, work.flaws[filled // block])
        first += rows
        counters[FILLED] += rows
