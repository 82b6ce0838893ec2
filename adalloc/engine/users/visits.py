"""What waterfalls deliver under frequency caps, by following users from impression to impression.

A user keeps to one row, and meets a newly drawn waterfall at each impression. Users with the same
counts are one state. While a row's states are few all are followed, and the result is exact. Past
that a lottery keeps some in place of the others, which errs as often up as down.
"""

import numpy as np

from adalloc.arrays import Bits, Floats, Ints, Mask
from adalloc.engine.kernels.bits import ONE, WORD, Indexes, kernel, lowest_bit
from adalloc.engine.users.walks import BEATS, BID, CAP, LINE, UNCAPPED

MAX_CHILDREN = 2**16
"""A row's next impression may lead to so many states. More would leave the processor's cache."""
MAX_VIEWS = 2**10
"""The winners of so many sets of full caps are remembered, and any more are found again."""
LIGHT = 0.5
"""A row that deserves less than this share of a state enters a lottery among such rows."""
PLAIN = 0.25
"""A row that no cap applies to needs one state, and so deserves this share of its due."""
FAINT = 1e-12
"""A chance below this is rounding."""


@kernel("i8(i8[::1], i8[::1], i8, i8, i8)")
def _number(keys: Ints, numbers: Ints, size: int, key: int, fresh: int) -> int:
    """Returns the key's number in a hash table of `size` places, where a new key gets `fresh`."""
    place = (key >> 20) & (size - 1)
    while numbers[place] >= 0 and keys[place] != key:
        place = (place + 1) & (size - 1)
    if numbers[place] < 0:
        keys[place], numbers[place] = key, fresh
    return int(numbers[place])


@kernel("void(f8[::1], i8)")
def _thin(weights: Floats, most: int) -> None:
    """Leaves about `most` of the weights, with the same total and the same expectations."""
    heavy, light = weights.sum() / most, 0.0
    for weight in weights:
        light += weight * (weight < heavy)
    each = light / max(np.ceil(light / heavy - 1e-9), 1)
    due = np.random.random() * each
    for index, weight in enumerate(weights):
        if weight < heavy:
            due, weights[index] = due - weight, 0
            while due < 0 < each:
                due += each
                weights[index] += each


@kernel("f8(i8[:,::1], f8[:,::1], i8, i8[::1], f8[::1], f8[::1])")
def _settle(
    ends: Ints, use: Floats, views: int, marks: Ints, shares: Floats, found: Floats
) -> float:
    """Hands each view's impressions to its steps, and gives those that were won."""
    won = 0.0
    for view in range(views):
        impressions = use[view, 0]
        won += impressions * use[view, 1]
        for mark in range(ends[view, 0], ends[view + 1, 0]):
            found[marks[mark]] += impressions * shares[mark]
    return won


@kernel("f8[::1](u8[:,:], f8[::1], i8[:,::1], f8)")
def _deserved(bits: Bits, mass: Floats, steps: Ints, states: float) -> Floats:
    """Returns, by place, its share of the states. Narrow lines get more."""
    focus, is_capped = np.zeros(len(mass)), np.zeros(len(mass), np.bool_)
    is_done = np.zeros(len(bits), np.bool_)
    for step in range(len(steps)):
        line = steps[step, LINE]
        if is_done[line]:
            continue
        is_done[line], matching = True, 1e-300
        for summing in (True, False):
            narrowness = matching**-0.5
            for word in range(bits.shape[1]):
                hit = bits[line, word]
                while hit:
                    place = word * WORD + lowest_bit(hit)
                    hit &= hit - ONE
                    if summing:
                        matching += mass[place]
                    else:
                        focus[place] = max(focus[place], narrowness)
                        is_capped[place] |= steps[step, CAP] > 0
    focus *= mass * (PLAIN + (1 - PLAIN) * is_capped)
    return focus * (states / max(float(focus.sum()), 1e-300))


@kernel("void(u8[:], u8[::1], b1[::1], i8[::1], i8[:,::1], f8[::1], i4[:,::1], i4[:,::1])")
def _list_steps(
    bits: Bits, below: Bits, wanted: Mask, first_step: Ints, steps: Ints, rate: Floats,
    listed: Indexes, edges: Indexes,
) -> None:  # fmt: skip
    """Lists the steps that each wanted row of a word can reach, and each waterfall's end."""
    occupied, size = np.uint64(0), np.zeros(WORD, np.int32)
    for row in range(WORD):
        occupied |= np.uint64(wanted[row]) << np.uint64(row)
    for walk in range(len(first_step) - 1):
        alive = occupied
        for step in range(first_step[walk], first_step[walk + 1]):
            hit = bits[steps[step, LINE]] & below[steps[step, BEATS]] & alive
            if steps[step, CAP] == UNCAPPED and rate[step] >= 1:
                alive ^= hit
            while hit:
                row = lowest_bit(hit)
                hit &= hit - ONE
                listed[row, size[row]] = step
                size[row] += 1
        for row in range(WORD):
            edges[row, walk + 1] = size[row]


@kernel(
    "b1(u8[:,:], u8[:,::1], f8[::1], f8[::1], i8[::1], i8[::1], i8[:,::1], f8[::1],"
    " f8[::1], f8[::1], f8, i8, f8[:,::1], f8[::1])"
)
def follow(
    bits: Bits, below: Bits, mass: Floats,
    fraction: Floats, first_step: Ints, first_spare: Ints, steps: Ints, rate: Floats,
    ahead: Floats, effort: Floats, states: float, seed: int, found: Floats, sold: Floats,
) -> bool:  # fmt: skip
    """Adds to `found[step]` what it wins, then what its cap refuses, in its waterfall if that is
    drawn; and to `sold[place]` what any step wins there. True if a lottery was needed.

    `bits` is lines x words and `below` is words x columns. `ahead[n]` is the share of impressions
    that follow a user's first n, and `effort[n]` the share of `states` that is kept for them.
    """
    np.random.seed(seed)
    deserved, walks = _deserved(bits, mass, steps, states), len(fraction)
    length, bids = first_step[-1] - first_step[0], steps[:, BID].max() + 2
    listed, edges = np.empty((WORD, length), np.int32), np.zeros((WORD, walks + 1), np.int32)
    # Within a row, capped bids are numbered from 1. Number 0 is any winner that no cap counts.
    number_of, numbered_in, number_at = (
        np.zeros(bids, np.int64),
        np.full(bids, -1),
        listed[0].copy(),
    )
    cap_of, chance = np.ones(bids, np.int64), np.zeros(bids)
    salt = np.random.randint(1, 2**62, bids)
    salt[0] = 0
    room = MAX_CHILDREN + 4 * bids
    counts = np.empty((2, room), np.int32)
    keys, weights = np.empty((2, room, 2), np.int64), np.empty((2, room))
    origin = np.empty((room, 2), np.int64)
    by_key, by_number = np.empty(4 * room, np.int64), np.empty(4 * room, np.int64)
    # A view is where impressions go while one set of caps is full.
    view_keys, view_numbers = np.empty(2 * MAX_VIEWS, np.int64), np.empty(2 * MAX_VIEWS, np.int64)
    view_ends, view_use = np.zeros((MAX_VIEWS + 1, 2), np.int64), np.empty((MAX_VIEWS, 2))
    marks, shares = np.empty(room + length, np.int64), np.empty(room + length)
    winners, odds = np.empty(room, np.int64), np.empty(room)
    flat, is_drawn, due = found.reshape(-1), False, np.random.random()

    for word in range(bits.shape[1]):
        here = mass[word * WORD : (word + 1) * WORD].copy()
        for row in range(WORD):
            kept = deserved[word * WORD + row] / LIGHT
            if 0 < kept < 1 and len(mass) > states * LIGHT:
                due, is_drawn = due - kept, True
                here[row] *= (due < 0) / kept
                due += due < 0
        if not here.any():
            continue
        _list_steps(bits[:, word], below[word], here > 0, first_step, steps, rate, listed, edges)
        for row in range(WORD):
            if not here[row]:
                continue
            place, width = word * WORD + row, 1
            for entry in range(edges[row, walks]):
                bid, cap = steps[listed[row, entry], BID], steps[listed[row, entry], CAP]
                if cap != UNCAPPED and numbered_in[bid] != place:
                    numbered_in[bid], number_of[bid], cap_of[width] = place, width, cap
                    width += 1
                number_at[entry] = 0 if cap == UNCAPPED else number_of[bid]
            most = max(min(deserved[place], MAX_CHILDREN / (2 * width)), 1)
            table = min(64 << int(np.log2(most)), 2 * MAX_VIEWS)
            view_numbers[:table], views, side, alive = -1, 0, 0, 1
            counts[0, :width], keys[0, 0], weights[0, 0] = 0, 0, here[row]

            visit, final = -1, len(ahead) - 2
            while visit < final:
                visit += 1
                allowed = max(int(most * effort[visit + 1]), 1)
                size = 4 << int(np.log2(alive * width)) if alive > 1 else 0
                by_number[:size], children = -1, 0
                for state in range(alive):
                    own = state * width
                    if (
                        2 * views >= table
                        or max(view_ends[views, 0], view_ends[views, 1]) > MAX_CHILDREN
                    ):
                        sold[place] += _settle(view_ends, view_use, views, marks, shares, flat)
                        view_numbers[:table], views = -1, 0
                    view = _number(view_keys, view_numbers, table, keys[side, state, 1], views)
                    if view == views:
                        end, last = view_ends[view, 0], view_ends[view, 1]
                        for walk in range(walks):
                            left, passed_over = 1.0, False
                            for entry in range(edges[row, walk], edges[row, walk + 1]):
                                step, number = listed[row, entry], number_at[entry]
                                if step >= first_spare[walk] and not passed_over:
                                    break
                                is_full = counts[side, own + number] >= cap_of[number]
                                marks[end], shares[end] = 2 * step + is_full, left * rate[step]
                                end += 1
                                if is_full:
                                    passed_over = True
                                    continue
                                chance[number] += fraction[walk] * left * rate[step]
                                left *= 1 - rate[step]
                                if left < FAINT:
                                    break
                        won, chance[0] = chance[0], 1.0
                        for number in range(width - 1, -1, -1):
                            if chance[number] > FAINT:
                                winners[last], odds[last] = number, chance[number]
                                last += 1
                            if number:
                                won += chance[number]
                                chance[0] -= chance[number]
                            chance[number] = 0
                        views += 1
                        view_ends[views, 0], view_ends[views, 1] = end, last
                        view_use[view, 0], view_use[view, 1] = 0, won
                    weight, first = weights[side, state], view_ends[view, 1]
                    if winners[first] == 0:  # no count can change any more
                        view_use[view, 0] += weight * ahead[visit]
                        continue
                    since, stop = visit, view_ends[view + 1, 1]
                    if alive == allowed == 1 and stop > first + 1:
                        # A lone user skips to the next impression that a cap counts.
                        stays = odds[stop - 1] * (winners[stop - 1] == 0)
                        if stays:
                            visit += int(
                                min(np.log(np.random.random()) / np.log(stays), final - visit)
                            )
                        draw = np.random.random() * (1 - stays)
                        while first < stop - 1 - (stays > 0) and draw > odds[first]:
                            draw, first = draw - odds[first], first + 1
                        view_use[view, 0] += weight * (ahead[since] - ahead[visit + 1])
                        origin[0, 0], origin[0, 1], weights[1 - side, 0] = 0, winners[first], weight
                        children, is_drawn = 1, is_drawn or since < final
                        break
                    view_use[view, 0] += weight * (ahead[visit] - ahead[visit + 1])
                    for winner in range(first, stop):
                        key, child = keys[side, state, 0] + salt[winners[winner]], children
                        if size:
                            child = _number(by_key, by_number, size, key, children)
                        if child == children:
                            origin[child, 0], origin[child, 1] = state, winners[winner]
                            weights[1 - side, child] = 0
                            children += 1
                        weights[1 - side, child] += weight * odds[winner]
                if not children or visit == final:
                    break
                if children > allowed:
                    _thin(weights[1 - side, :children], allowed)
                    is_drawn = True
                side, alive = 1 - side, 0
                for child in range(children):
                    if weights[side, child] > 0:
                        state, number, own = origin[child, 0], origin[child, 1], alive * width
                        for each in range(width):
                            counts[side, own + each] = counts[1 - side, state * width + each]
                        counts[side, own + number] += number > 0
                        fills = counts[side, own + number] == cap_of[number]
                        keys[side, alive, 0] = keys[1 - side, state, 0] + salt[number]
                        keys[side, alive, 1] = keys[1 - side, state, 1] + salt[number] * fills
                        weights[side, alive] = weights[side, child]
                        alive += 1
            sold[place] += _settle(view_ends, view_use, views, marks, shares, flat)
    return is_drawn
