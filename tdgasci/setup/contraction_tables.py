"""Contractions laid out as the arrays that their kernel gathers with."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from tdgasci.basis.indexing import rank_within
from tdgasci.setup.contractions import Contraction, ScreenedBlocks
from tdgasci.setup.tables import Table, padded_table
from tdgasci.setup.terms import PhnClass

_SPARSE = 16  # A block is applied entry by entry if its fullest row is this many times shorter than the block is wide.
_LARGE = 300_000  # A product with more results is read where it lies, and not copied to the end of the others.


class Product(NamedTuple):
    """block @ amplitudes, where amplitudes[A, K] is element source[A, K] of (v, -v, 0)."""

    source: Int[np.ndarray, "annihilated intermediates"]
    block: Float[np.ndarray, "created annihilated"] | Table


class Batch(NamedTuple):
    """Σ_j weight[j] · results[source[j]], with the results of its products laid end to end."""

    products: tuple[Product, ...]
    source: Int[np.ndarray, "width channels"]
    weight: Int[np.ndarray, "width channels"]


class Contracted(NamedTuple):
    """σ = constant · v + scale · the sum of the batches, each applied to scale · v."""

    constant: Float[np.ndarray, ""]
    scale: Float[np.ndarray, " channels"]
    batches: tuple[Batch, ...]


def make_contracted(screened: ScreenedBlocks, phn_class: PhnClass | None = None) -> Contracted:
    """The tables of one class, or of all classes and the constant."""
    channels = screened.layout.levels[0]
    groups: list[list[Contraction]] = [[]]
    for contraction in screened.contractions:
        if phn_class in (None, contraction.phn_class):
            if len(contraction.block) * contraction.intermediates > _LARGE:
                groups.append([contraction])
            else:
                groups[0].append(contraction)
    constant = np.array(screened.constant if phn_class is None else 0.0)
    batches = tuple(_batch(group, len(channels)) for group in groups if group)
    return Contracted(constant, 1 / np.sqrt(channels.multiplicity), batches)


def _batch(chosen: list[Contraction], count: int) -> Batch:
    width = np.sum([np.bincount(c.out.channel, minlength=count) for c in chosen], axis=0).max()
    source, weight = np.zeros((width, count), dtype=np.int32), np.zeros((width, count), dtype=np.int8)
    filled, offset = np.zeros(count, dtype=int), 0
    for contraction in chosen:
        out = contraction.out
        column = filled[out.channel] + rank_within(out.channel)
        source[column, out.channel] = offset + out.indices * contraction.intermediates + out.intermediate
        weight[column, out.channel] = out.weight
        filled += np.bincount(out.channel, minlength=count)
        offset += len(contraction.block) * contraction.intermediates
    return Batch(tuple(_product(contraction, count) for contraction in chosen), source, weight)


def _product(contraction: Contraction, channels: int) -> Product:
    side, block = contraction.source, contraction.block
    source = np.full((block.shape[1], contraction.intermediates), 2 * channels, dtype=np.int32)
    source[side.indices, side.intermediate] = np.where(side.weight > 0, side.channel, side.channel + channels)
    if _SPARSE * np.count_nonzero(block, axis=1).max() > block.shape[1]:
        return Product(source, block)
    rows, columns = np.nonzero(block)
    return Product(source, padded_table(rows, columns, block[rows, columns], [], len(block)))
