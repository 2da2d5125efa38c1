"""Follows the lines of known supplies from block to block. docs/interference.md has the method.

Phases and amplitudes are Kalman filters whose measurement noise is what the block shows at the line's frequency, so a
line is learnt where the bridge is silent and held where it is not.
"""

from typing import Any

import numpy as np

from railstream.jit import Floats, inline, part
from railstream.signal.lanes import (
    WIDTH,
    fused,
    higher,
    load,
    lower,
    outside,
    root,
    splat,
    store,
    total,
    where,
)
from railstream.signal.lines import (
    CROWD,
    DISTURBANCE,
    FADE,
    LAG_REAL,
    ORDER,
    PER_LINE,
    REAL,
    STEP_COS,
    STEP_SIN,
    TURN_COS,
    TURN_SIN,
    VARIANCE,
    Lines,
)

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
