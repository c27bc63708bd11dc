"""Random panels of whole numbers, and their exact rank."""

import contextlib

import numpy as np
import pandas as pd
import pytest

from contrastkit.rank import elimination, peeling, projection, triangle
from designs import pick

SHAPES = ["random", "sparse", "chain", "groups", "trade", "movers"]
PRIME = 2**31 - 1


def aliased_in(matrix):
    """The columns of whole numbers that add no rank, by elimination modulo a large prime."""
    work, aliased = matrix.astype(np.int64) % PRIME, []
    for j in range(work.shape[1]):
        if len(rows := np.flatnonzero(work[:, j])):
            pivot = work[rows[0]] * pow(int(work[rows[0], j]), -1, PRIME) % PRIME
            work[rows] = (work[rows] - work[rows, j, None] * pivot) % PRIME
        else:
            aliased.append(j)
    return aliased


def factors_of(random, shape, n):
    """Four columns of level codes."""
    if shape == "chain":
        step = np.sort(random.integers(n // random.integers(3, 7), size=n))
        return step + random.integers(random.integers(2, 4), size=(4, n))
    if shape == "trade":
        e, i, t = random.integers(random.integers(2, 6, (3, 1)), size=(3, n))
        return np.array([10 * e + t, 10 * i + t, 10 * e + i, pick(random, [t, e + i + t])])
    if shape == "movers":
        spells = np.cumsum(random.random((2, n)) < 0.3, axis=1)
        places = random.integers(n // 6, size=(2, n + 1))
        return np.array([np.arange(n) // 4, *map(np.take, places, spells), np.arange(n) % 4])
    most = n // 2 if shape == "sparse" else 7
    codes = random.integers(random.integers(2, most, (4, 1)), size=(4, n))
    return codes + (shape == "groups") * 100 * random.integers(3, size=n)


def indicators(codes):
    return np.identity(len(set(codes)), dtype=int)[np.unique(codes, return_inverse=True)[1]]


def panel(random, origin=2000):
    """Whole numbers; the text after the bar; and the columns that it stands for."""
    n = int(random.integers(18, 110))
    data = pd.DataFrame(factors_of(random, pick(random, SHAPES), n).T, columns=list("abcd"))
    data["t"] = random.integers(4, size=n) + pick(random, [0, 0, origin])
    data["s"] = pick(random, [random.integers(-3, 4, n), data["a"] % 3, data["t"] ** 2 % 7])
    texts, blocks, share = [], [np.ones((n, 1), dtype=int)], pick(random, [0, 0, 0.3, 0.7])
    for name in random.permutation(list("abcd"))[: random.integers(1, 5)]:
        form = pick(random, ["[t]", "[t]", "[t, s]", "[[s]]"]) if random.random() < share else ""
        levels = indicators(data[name])
        blocks += [levels] * ("[[" not in form)
        blocks += [levels * data[[slope]].to_numpy() for slope in "ts" if slope in form]
        texts.append(name + form)
    noise = [
        random.integers(-5, 6, n) * (random.random(n) < pick(random, [0.05, 1])) for _ in "xwzuv"
    ]
    for name, own in zip("wvzxu", noise):
        parts = [b @ random.integers(-4, 5, b.shape[1]) for b in blocks if random.random() < 0.4]
        earlier = [pick(random, [0, 0, 0, 2]) * data[c] for c in "wvzx" if c in data]
        data[name] = sum(parts) + sum(earlier) + own * (random.random() < 0.7)
    if random.random() < 0.2:  # Cells of several rows.
        rows = random.integers(n, size=2 * n)
        data, blocks = data.iloc[rows], [block[rows] for block in blocks]
    return data, " + ".join(texts), np.hstack(blocks)


@contextlib.contextmanager
def small_bounds(random):
    """Lead small designs down the paths that large ones take."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(peeling, "FEW_SYMBOLS", pick(random, [0, 0, peeling.FEW_SYMBOLS]))
        patch.setattr(peeling, "MOST_GROWTH", pick(random, [5, peeling.MOST_GROWTH]))
        patch.setattr(peeling, "_ONE_BY_ONE", pick(random, [2, peeling._ONE_BY_ONE]))
        patch.setattr(elimination, "_EXTRA_ROWS", pick(random, [2, elimination._EXTRA_ROWS]))
        patch.setattr(triangle, "_FEW_ENTRIES", pick(random, [0, triangle._FEW_ENTRIES]))
        patch.setattr(projection, "_FEW_EFFECTS", pick(random, [0, projection._FEW_EFFECTS]))
        yield
