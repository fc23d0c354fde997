"""Dense products, laid out as the arrays that their kernel gathers with."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from tdgasci.basis.indexing import rank_within
from tdgasci.setup.dense_products import DenseProduct, ScreenedProducts
from tdgasci.setup.tables import GatherTable, padded_table
from tdgasci.setup.terms import PhnClass

_SPARSE = 16  # A block is applied entry by entry if its fullest row is this many times shorter than the block is wide.
_LARGE = 300_000  # A product with more results is read where it lies, and not copied to the end of the others.


class Product(NamedTuple):
    """The product block @ amplitudes, where amplitudes[A, K] is element source[A, K] of the vector (v, -v, 0)."""

    source: Int[np.ndarray, "annihilated intermediates"]
    block: Float[np.ndarray, "created annihilated"] | GatherTable


class Batch(NamedTuple):
    """The sum Σ_j weight[j] · results[source[j]], where `results` holds the results of the
    `products` laid end to end.
    """

    products: tuple[Product, ...]
    source: Int[np.ndarray, "width ci_rows"]
    weight: Int[np.ndarray, "width ci_rows"]


class DenseProductTables(NamedTuple):
    """The tables of σ = constant · v + scale · Σ batches, where each batch is applied to scale · v."""

    constant: Float[np.ndarray, ""]
    scale: Float[np.ndarray, " ci_rows"]
    batches: tuple[Batch, ...]


def dense_product_tables(screened: ScreenedProducts, phn_class: PhnClass | None = None) -> DenseProductTables:
    """Return the tables of one PHNΔM class, or of all classes and the constant."""
    ci_rows = screened.layout.tiers[0]
    groups: list[list[DenseProduct]] = [[]]
    for product in screened.products:
        if phn_class in (None, product.phn_class):
            if len(product.block) * product.intermediates > _LARGE:
                groups.append([product])
            else:
                groups[0].append(product)
    constant = np.array(screened.constant if phn_class is None else 0.0)
    batches = tuple(_batch(group, len(ci_rows)) for group in groups if group)
    return DenseProductTables(constant, 1 / np.sqrt(ci_rows.multiplicity), batches)


def _batch(chosen: list[DenseProduct], count: int) -> Batch:
    width = np.sum([np.bincount(c.out.ci_row, minlength=count) for c in chosen], axis=0).max()
    source, weight = np.zeros((width, count), dtype=np.int32), np.zeros((width, count), dtype=np.int8)
    filled, offset = np.zeros(count, dtype=int), 0
    for product in chosen:
        out = product.out
        column = filled[out.ci_row] + rank_within(out.ci_row)
        source[column, out.ci_row] = offset + out.indices * product.intermediates + out.intermediate
        weight[column, out.ci_row] = out.weight
        filled += np.bincount(out.ci_row, minlength=count)
        offset += len(product.block) * product.intermediates
    return Batch(tuple(_product(product, count) for product in chosen), source, weight)


def _product(product: DenseProduct, ci_rows: int) -> Product:
    side, block = product.source, product.block
    source = np.full((block.shape[1], product.intermediates), 2 * ci_rows, dtype=np.int32)
    source[side.indices, side.intermediate] = np.where(side.weight > 0, side.ci_row, side.ci_row + ci_rows)
    if _SPARSE * np.count_nonzero(block, axis=1).max() > block.shape[1]:
        return Product(source, block)
    rows, columns = np.nonzero(block)
    return Product(source, padded_table(rows, columns, block[rows, columns], [], len(block)))
