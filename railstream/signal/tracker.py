"""Follows the lines of known supplies from block to block, and predicts them. docs/interference.md has the method.

A supply has one phase, which all sections share. Each line has its own complex amplitude in each section. Both are
Kalman filters whose measurement noise is what the block shows at the line's frequency, so a line is learnt where
the bridge is silent and held where it is not. Time counts from the middle of a block, which halves the work.
"""

from typing import Any, NamedTuple

import numpy as np

from railstream.jit import Array, Floats, hot, inline, part
from railstream.signal.lanes import (
    WIDTH,
    aligned,
    fused,
    higher,
    load,
    lower,
    outside,
    padded,
    root,
    splat,
    spread,
    store,
    total,
    where,
)

SUPPLY = np.dtype(
    [
        ("nominal_hz", "f8"),
        ("phase", "f8"),  # in the middle of the next block
        ("step", "f8"),  # radians a block
        ("phase_var", "f8"),
        ("shared_var", "f8"),
        ("step_var", "f8"),
        ("wander", "f8"),  # what a block adds to step_var
        ("lag", "f8"),  # the recent mean error of the phase, in standard deviations
        ("first", "i8"),  # its lines, by rising order
        ("stop", "i8"),
    ]
)
# Rows of `levels` for each line: its amplitude, the variance of that, the power of what else is at its frequency,
# and its recent mean error.
REAL, IMAG, VARIANCE, DISTURBANCE, LAG_REAL, LAG_IMAG, PER_LINE = range(7)
# Rows of `shapes`, which has a column for each line. CROWD counts the lines that a block cannot tell from it.
ORDER, CROWD, FADE, TURN_COS, TURN_SIN, START_COS, START_SIN, STEP_COS, STEP_SIN, _SHAPES = range(10)
# Rows of `weights`, which has a column for each section.
USABLE, RESTING = range(2)

LEAST_WANDER = 1.5e-5  # 0.005 Hz in a second
_MOST_WANDER = 0.05
_STRENGTH_VAR = 0.005**2  # by which all lines of a supply may change together in a block
_OWN_VAR = 0.003**2  # and one by itself
_RESTING_VAR = 0.002  # of the disturbance: at rest a line is learnt within some seconds, however weak
_AGREEING = 2.5  # lines, which then prove a change of strength of any size
_MOST_SWELL = 0.1
_FORGETTING = 0.2
_BY_CHANCE = 0.15  # of the disturbance, shows in the mean error
_CHASE = 0.3
_SLEW = 0.006  # under load a line changes by at most this share of itself in a block, which bounds any harm
_CROWDED, _CROWDED_SLEW = 1.5, 0.06  # except where lines coincide: their sum beats
_SWELL, _TURN = 0, 2  # rows of `effects` for each line
_TINY = 1e-12


class Lines(NamedTuple):
    supplies: Array
    shapes: Floats
    levels: Floats
    errors: Floats
    effects: Floats
    cosines: Floats
    sines: Floats
    window: Floats
    folded: Floats


def allocate(supplies: Array, orders: Floats, levels: Floats, block: int) -> Lines:
    half, room = (block + 1) // 2, padded(len(orders) + 2)
    shapes = np.zeros((_SHAPES, room))
    shapes[ORDER, : len(orders)] = orders
    window = np.cos(np.pi * (np.arange(half) + (1 - block % 2) / 2) / (block - 1)) ** 2
    window[0] /= 1 + block % 2  # the middle of an odd block is folded onto itself
    errors, effects = aligned(2 * room, levels.shape[1]), aligned(4 * room, levels.shape[1])
    cosines, sines = aligned(half + 3, room), aligned(half + 3, room)
    return Lines(
        supplies,
        shapes,
        levels,
        errors,
        effects,
        cosines,
        sines,
        window[:, None] / window.sum(),
        aligned(2 * half, WIDTH),
    )


@part
def _draw_waves(lines: Lines, block: int) -> None:
    shapes = lines.shapes
    for supply in lines.supplies:
        turn, half_step = np.exp(1j * supply.phase), np.exp(0.5j * supply.step / block)
        turned, stepped, order = 1 + 0j, 1 + 0j, 0
        for line in range(supply.first, supply.stop):
            while order < shapes[ORDER, line]:
                turned, stepped, order = turned * turn, stepped * half_step, order + 1
            # Where the phase is uncertain, the expected line is a weaker one.
            doubt = 0.5 * order * order * supply.phase_var
            shapes[FADE, line] = 1 / (1 + doubt + 0.5 * doubt * doubt)
            start, step = 1 + 0j if block % 2 else stepped, stepped * stepped
            shapes[TURN_COS, line], shapes[TURN_SIN, line] = turned.real, turned.imag
            shapes[START_COS, line], shapes[START_SIN, line] = start.real, start.imag
            shapes[STEP_COS, line], shapes[STEP_SIN, line] = step.real, step.imag
    for tile in range(0, shapes.shape[1], WIDTH):
        cos, sin = load(shapes, START_COS, tile), load(shapes, START_SIN, tile)
        step_cos, step_sin = load(shapes, STEP_COS, tile), load(shapes, STEP_SIN, tile)
        # A sine's next sample is a multiple of this one, less the one before.
        cos_before, sin_before = cos * step_cos + sin * step_sin, sin * step_cos - cos * step_sin
        twice, zero = step_cos + step_cos, splat(0.0)
        for row in range(len(lines.window)):
            store(lines.cosines, row, tile, cos)
            store(lines.sines, row, tile, sin)
            cos, cos_before = fused(twice, cos, zero - cos_before), cos
            sin, sin_before = fused(twice, sin, zero - sin_before), sin


@inline
def _unfold(hum: Floats, away: int, tile: int, even: Any, odd: Any) -> None:
    half = (len(hum) + 1) // 2
    if away < half:
        store(hum, half - 1 - away, tile, even + odd)
        store(hum, len(hum) - half + away, tile, even - odd)


@hot
def predict(lines: Lines, hum: Floats) -> None:
    """Write the interference of the next block."""
    _draw_waves(lines, len(hum))
    shapes, levels, turned, cosines, sines = lines.shapes, lines.levels, lines.errors, lines.cosines, lines.sines
    count = len(levels) // PER_LINE
    for tile in range(0, hum.shape[1], WIDTH):
        for line in range(count):
            real, imag = load(levels, PER_LINE * line + REAL, tile), load(levels, PER_LINE * line + IMAG, tile)
            fade = shapes[FADE, line]
            cos, sin = splat(fade * shapes[TURN_COS, line]), splat(fade * shapes[TURN_SIN, line])
            store(turned, 2 * line, tile, real * cos - imag * sin)
            store(turned, 2 * line + 1, tile, real * sin + imag * cos)
        for row in range(0, len(lines.window), 4):
            a = b = c = d = p = q = r = s = splat(0.0)
            for line in range(count):
                real, imag = load(turned, 2 * line, tile), load(turned, 2 * line + 1, tile)
                a, p = fused(real, spread(cosines, row, line), a), fused(imag, spread(sines, row, line), p)
                b, q = fused(real, spread(cosines, row + 1, line), b), fused(imag, spread(sines, row + 1, line), q)
                c, r = fused(real, spread(cosines, row + 2, line), c), fused(imag, spread(sines, row + 2, line), r)
                d, s = fused(real, spread(cosines, row + 3, line), d), fused(imag, spread(sines, row + 3, line), s)
            _unfold(hum, row, tile, a, p)
            _unfold(hum, row + 1, tile, b, q)
            _unfold(hum, row + 2, tile, c, r)
            _unfold(hum, row + 3, tile, d, s)


@part
def subtract(lines: Lines, raw: Floats, hum: Floats, left: Floats, roughness: Floats) -> None:
    """Write what is left of a block, the mean square of its second differences, and its part at each line.

    Second differences take out the gauge's offset and most of the load.
    """
    block, half, folded = len(raw), len(lines.window), lines.folded
    cosines, sines = lines.cosines, lines.sines
    for tile in range(0, raw.shape[1], WIDTH):
        low, high = half - 1, block - half
        early, late = load(raw, low, tile) - load(hum, low, tile), load(raw, high, tile) - load(hum, high, tile)
        early_slope = early - (load(raw, low + 1, tile) - load(hum, low + 1, tile))
        late_slope = late - (load(raw, high - 1, tile) - load(hum, high - 1, tile))
        squares = splat(0.0)
        for away in range(half - 1):
            store(left, low - away, tile, early)
            store(left, high + away, tile, late)
            earlier = load(raw, low - away - 1, tile) - load(hum, low - away - 1, tile)
            later = load(raw, high + away + 1, tile) - load(hum, high + away + 1, tile)
            early_bend, late_bend = earlier - early - early_slope, later - late - late_slope
            early, late, early_slope, late_slope = earlier, later, earlier - early, later - late
            squares = squares + fused(early_bend, early_bend, late_bend * late_bend)
            weight = spread(lines.window, away, 0)
            store(folded, 2 * away, 0, (early_bend + late_bend) * weight)
            store(folded, 2 * away + 1, 0, (early_bend - late_bend) * weight)
        store(left, 0, tile, early)
        store(left, block - 1, tile, late)
        store(roughness, 0, tile, squares * splat(1 / (block - 2)))
        for line in range(0, len(lines.levels) // PER_LINE, 3):
            a = b = c = p = q = r = splat(0.0)
            for row in range(half - 1):
                even, odd = load(folded, 2 * row, 0), load(folded, 2 * row + 1, 0)
                a, p = fused(even, spread(cosines, row, line), a), fused(odd, spread(sines, row, line), p)
                b, q = fused(even, spread(cosines, row, line + 1), b), fused(odd, spread(sines, row, line + 1), q)
                c, r = fused(even, spread(cosines, row, line + 2), c), fused(odd, spread(sines, row, line + 2), r)
            for offset, found in enumerate((a, p, b, q, c, r)):
                store(lines.errors, 2 * line + offset, tile, found)


@inline
def _pair(array: Floats, row: int, tile: int) -> tuple[Any, Any]:
    return load(array, row, tile), load(array, row + 1, tile)


@inline
def _put(array: Floats, row: int, tile: int, real: Any, imag: Any) -> None:
    store(array, row, tile, real)
    store(array, row + 1, tile, imag)


@part
def _mix(lines: Lines, supply: Any, block: int) -> None:
    """What a change of the supply's strength or phase would show at each line, by its close neighbours too."""
    shapes, levels, effects, zero = lines.shapes, lines.levels, lines.effects, splat(0.0)
    for line in range(len(levels) // PER_LINE):
        shapes[CROWD, line] = 0
        for tile in range(0, levels.shape[1], WIDTH):
            _put(effects, 4 * line, tile, zero, zero)
            _put(effects, 4 * line + 2, tile, zero, zero)
        for other in range(len(levels) // PER_LINE):
            apart = (shapes[STEP_COS, line] - shapes[STEP_COS, other]) ** 2
            if apart * block * block > 16 * np.pi**2:
                continue
            for sign in (1.0, -1.0):  # a line that is aliased, or near half the sampling rate, shows mirrored
                distance = apart + (shapes[STEP_SIN, line] - sign * shapes[STEP_SIN, other]) ** 2
                overlap = max(1 - distance * (block / (4 * np.pi)) ** 2, 0.0) ** 3  # about that of Hann's window
                shapes[CROWD, line] += overlap
                if overlap and supply.first <= other < supply.stop:
                    turn = overlap * complex(shapes[TURN_COS, other], sign * shapes[TURN_SIN, other])
                    turn *= complex(shapes[TURN_COS, line], -shapes[TURN_SIN, line])
                    cos, sin, order = splat(turn.real), splat(turn.imag), splat(sign * shapes[ORDER, other])
                    for tile in range(0, levels.shape[1], WIDTH):
                        real, imag = _pair(levels, PER_LINE * other + REAL, tile)
                        real, imag = real * cos - splat(sign) * imag * sin, real * sin + splat(sign) * imag * cos
                        swelling, turning = _pair(effects, 4 * line, tile), _pair(effects, 4 * line + 2, tile)
                        _put(effects, 4 * line, tile, swelling[0] + real, swelling[1] + imag)
                        _put(effects, 4 * line + 2, tile, turning[0] - order * imag, turning[1] + order * real)


@part
def _turn_back(lines: Lines, weights: Floats) -> None:
    """Make each line's part of what was left an error of its amplitude."""
    shapes, zero = lines.shapes, splat(0.0)
    for tile in range(0, weights.shape[1], WIDTH):
        usable = load(weights, USABLE, tile)
        for line in range(len(lines.levels) // PER_LINE):
            even, odd = _pair(lines.errors, 2 * line, tile)
            gain = min(2 * shapes[STEP_COS, line] - 2, -1e-9)
            cos, sin = splat(shapes[TURN_COS, line] / gain), splat(shapes[TURN_SIN, line] / gain)
            real, imag = where(usable, even * cos + odd * sin, zero), where(usable, odd * cos - even * sin, zero)
            _put(lines.errors, 2 * line, tile, real, imag)


@inline
def _allow_for(lines: Lines, effect: int, size: Any, tile: int) -> None:
    """A correction of this size has been made: take it off the errors."""
    for line in range(len(lines.levels) // PER_LINE):
        errors, effects = _pair(lines.errors, 2 * line, tile), _pair(lines.effects, 4 * line + effect, tile)
        _put(lines.errors, 2 * line, tile, errors[0] - size * effects[0], errors[1] - size * effects[1])


@part
def _measure_phase(lines: Lines, supply: Any, weights: Floats, loaded: int) -> tuple[float, float]:
    """The weighted sum of the phase errors of all lines and sections, and the sum of the weights."""
    shapes, zero = lines.shapes, splat(0.0)
    summed = weight = zero
    for tile in range(0, weights.shape[1], WIDTH):
        usable, resting = _pair(weights, USABLE, tile)
        # One train disturbs all sections alike, so together they count as one.
        share = usable * where(resting, splat(1.0), splat(1 / max(loaded, 1)))
        for line in range(supply.first, supply.stop):
            real, imag = _pair(lines.errors, 2 * line, tile)
            swell_real, swell_imag = _pair(lines.effects, 4 * line + _SWELL, tile)
            turn_real, turn_imag = _pair(lines.effects, 4 * line + _TURN, tile)
            withheld = usable * splat(1 - shapes[FADE, line])
            real, imag = real - withheld * swell_real, imag - withheld * swell_imag
            _put(lines.errors, 2 * line, tile, real, imag)
            power = turn_real * turn_real + turn_imag * turn_imag + splat(_TINY)
            turned, other = real * turn_real + imag * turn_imag, imag * turn_real - real * turn_imag
            unexpected = turned * turned - splat(4 * supply.phase_var) * power * power
            seen = splat(2.0) * (other * other + where(resting, zero, higher(unexpected, zero))) / power
            usual = load(lines.levels, PER_LINE * line + DISTURBANCE, tile) + splat(_TINY)
            trust = share * splat(2 / shapes[CROWD, line]) / higher(usual, seen)
            summed, weight = fused(trust, turned, summed), fused(trust, power, weight)
    return total(summed), total(weight)


@part
def _correct_phase(supply: Any, summed: float, weight: float, most: float) -> float:
    error, variance = summed / (weight + _TINY), 1 / (weight + _TINY)
    error = min(max(error, -most), most)
    surprise = error / np.sqrt(supply.phase_var + variance)
    supply.lag += 0.3 * (surprise - supply.lag)
    if abs(surprise) > 2.5 or abs(supply.lag) > 1:
        supply.wander = min(3 * supply.wander, _MOST_WANDER)
        supply.phase_var += 0.25 * error * error
    else:
        supply.wander = max(0.97 * supply.wander, LEAST_WANDER)
    phase_gain, step_gain = (
        supply.phase_var / (supply.phase_var + variance),
        supply.shared_var / (supply.phase_var + variance),
    )
    supply.phase += phase_gain * error
    supply.step += step_gain * error
    supply.step_var -= step_gain * supply.shared_var
    supply.shared_var *= 1 - phase_gain
    supply.phase_var *= 1 - phase_gain
    return float(phase_gain * error)


@part
def _correct_strength(lines: Lines, supply: Any, weights: Floats, turned: float) -> None:
    """In each section, all of a supply's lines grow and shrink together."""
    shapes, levels = lines.shapes, lines.levels
    for tile in range(0, weights.shape[1], WIDTH):
        usable = load(weights, USABLE, tile)
        _allow_for(lines, _TURN, usable * splat(turned), tile)
        summed = weight = splat(_TINY)
        for line in range(supply.first, supply.stop):
            real, imag = _pair(lines.errors, 2 * line, tile)
            swell_real, swell_imag = _pair(lines.effects, 4 * line + _SWELL, tile)
            usual = load(levels, PER_LINE * line + DISTURBANCE, tile) + splat(_TINY)
            trust = splat(1 / shapes[CROWD, line]) / higher(usual, real * real + imag * imag)
            summed = fused(trust, real * swell_real + imag * swell_imag, summed)
            weight = fused(trust, swell_real * swell_real + swell_imag * swell_imag, weight)
        # No line weighs more than its own error allows, so only several together can prove much.
        change = summed / weight
        free = splat(_STRENGTH_VAR) + outside(change * summed, splat(_AGREEING)) * change * change
        swell = usable * summed * free / (weight * free + splat(1.0))
        swell = lower(higher(swell, splat(-_MOST_SWELL)), splat(_MOST_SWELL))
        _allow_for(lines, _SWELL, swell, tile)
        for row in range(PER_LINE * supply.first + REAL, PER_LINE * supply.stop, PER_LINE):
            real, imag = _pair(levels, row, tile)
            _put(levels, row, tile, fused(swell, real, real), fused(swell, imag, imag))


@part
def _correct_lines(lines: Lines, weights: Floats) -> None:
    levels, zero = lines.levels, splat(0.0)
    for tile in range(0, weights.shape[1], WIDTH):
        usable, resting = _pair(weights, USABLE, tile)
        memory = usable * splat(_FORGETTING)
        for line in range(len(levels) // PER_LINE):
            at = PER_LINE * line
            real, imag = _pair(levels, at + REAL, tile)
            lag_real, lag_imag = _pair(levels, at + LAG_REAL, tile)
            variance, usual = _pair(levels, at + VARIANCE, tile)
            off_real, off_imag = _pair(lines.errors, 2 * line, tile)
            # An error that keeps its phase from block to block is the line's own. The rest is disturbance.
            new_real, new_imag = off_real - lag_real, off_imag - lag_imag
            seen, power = new_real * new_real + new_imag * new_imag, real * real + imag * imag
            lag_real, lag_imag = fused(memory, new_real, lag_real), fused(memory, new_imag, lag_imag)
            noise = higher(usual, seen) + splat(_TINY)
            lagging = higher(lag_real * lag_real + lag_imag * lag_imag - splat(_BY_CHANCE) * noise, zero)
            crowd = lines.shapes[CROWD, line]
            own = splat(_OWN_VAR) * power + splat(_CHASE) * lagging
            variance = variance + own + resting * splat(_RESTING_VAR) * noise
            gain = usable * variance / (splat(crowd) * variance + noise)
            most = root(power / (off_real * off_real + off_imag * off_imag + splat(_TINY)))
            gain = where(resting, gain, lower(gain, most * splat(_SLEW if crowd < _CROWDED else _CROWDED_SLEW)))
            _put(levels, at + REAL, tile, fused(gain, off_real, real), fused(gain, off_imag, imag))
            _put(levels, at + LAG_REAL, tile, lag_real, lag_imag)
            _put(
                levels,
                at + VARIANCE,
                tile,
                lower(variance - gain * variance, noise),
                fused(memory, seen - usual, usual),
            )


@part
def learn(lines: Lines, weights: Floats, loaded: int, block: int) -> None:
    """After `subtract`: take in what the block showed, and move on to the next. `loaded` sections are not at rest."""
    _turn_back(lines, weights)
    for supply in lines.supplies:
        _mix(lines, supply, block)
        summed, weight = _measure_phase(lines, supply, weights, loaded)
        turned = _correct_phase(supply, summed, weight, min(3 / lines.shapes[ORDER, supply.stop - 1], 1))
        _correct_strength(lines, supply, weights, turned)
        supply.phase = (supply.phase + supply.step) % (2 * np.pi)
        if supply.phase_var < 4:  # beyond that the phase is simply unknown
            supply.phase_var += 2 * supply.shared_var + supply.step_var + supply.wander / 3
            supply.shared_var += supply.step_var + supply.wander / 2
            supply.step_var += supply.wander
    _correct_lines(lines, weights)
