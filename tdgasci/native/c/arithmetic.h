// One operator on one CI row. A tile of the result is summed in registers, and only then added to memory.
//
// The vectors are those of GCC and Clang, which turn them into SSE2, AVX2, AVX-512 or NEON instructions.
#pragma once
#include "workspace.h"

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef struct { Lanes re[VECTORS], im[VECTORS]; } Tile;

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 32")
#define EACH_VECTOR UNROLLED for (int v = 0; v < VECTORS; v++)
#define AT(line) (*(Lanes *)((line) + v * LANES))

// The result of an operator, times factors[k], is added to lines[k].
typedef struct { int count; double *lines[3]; Number factors[3]; } Targets;

static inline Number times(Number a, Number b) { return (Number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
static inline Number plus(Number a, Number b) { return (Number){a.re + b.re, a.im + b.im}; }

INLINE Tile tile_at(const double *line, size_t to_imaginary) {
    Tile x;
    EACH_VECTOR x.re[v] = AT(line), x.im[v] = AT(line + to_imaginary);
    return x;
}

INLINE void set_tile(double *line, size_t to_imaginary, Tile x) {
    EACH_VECTOR AT(line) = x.re[v], AT(line + to_imaginary) = x.im[v];
}

// Return y + factor · x.
INLINE Tile plus_multiple(Tile y, Number factor, Tile x) {
    if (factor.re) EACH_VECTOR y.re[v] += factor.re * x.re[v], y.im[v] += factor.re * x.im[v];
    if (factor.im) EACH_VECTOR y.re[v] -= factor.im * x.im[v], y.im[v] += factor.im * x.re[v];
    return y;
}

// Append the entries of a list to `terms`, cut to the tiles in `wanted` on which their sources hold numbers.
static int add_terms(const Workspace *w, const Operator *o, List list, int row, Range wanted, Vector x, Term *terms,
                     int count) {
    int from_slots = list == EXCHANGE || list == BLOCK;
    FOR_ENTRIES(e, &w->tables, o, list, row) {
        Entry entry = o->entries[e];
        int source = entry.source + (from_slots ? o->first_slot : 0);
        Range tiles = overlap(overlap(entry.tiles, wanted), from_slots ? w->slot_ranges[source] : w->ranges[source]);
        if (is_empty(tiles)) continue;
        terms[count++] = (Term){line_of(w, from_slots ? w->slots : x.grid, source),
                                o->pool + (ptrdiff_t)(entry.offset - entry.tiles.first) * TILE, o->weights[e], tiles};
    }
    return count;
}

static inline Range span_of(const Term *terms, int count) {
    Range span = {0, 0};
    for (int k = 0; k < count; k++) span = joined(span, terms[k].tiles);
    return span;
}

// Return y + Σ weight · pool · source on one tile.
INLINE Tile plus_terms(Tile y, const Term *terms, int count, int tile, size_t line) {
    for (const Term *term = terms; term < terms + count; term++) {
        if (tile < term->tiles.first || tile >= term->tiles.last) continue;
        const double *source = term->source + tile * TILE, *pool = term->pool + tile * TILE;
        EACH_VECTOR {
            Lanes factor = term->weight * AT(pool);
            y.re[v] += factor * AT(source), y.im[v] += factor * AT(source + line);
        }
    }
    return y;
}

static void sum_terms(const Term *terms, int count, Range tiles, size_t line, double *result) {
    for (int tile = tiles.first; tile < tiles.last; tile++)
        set_tile(result + tile * TILE, line, plus_terms((Tile){0}, terms, count, tile, line));
}

// Return y[i] = Σ_k band[k, i] · x[i + k - half] on one tile. A vector of x that is loaded once serves up to three
// diagonals, one for each vector of the tile. Two sums take turns, so that no addition waits for the one before.
INLINE Tile banded(const double *band, int diagonals, const double *x, size_t line) {
    Tile y[2] = {0};
    x -= diagonals / 2;
    UNROLLED for (int lane = 0; lane < LANES; lane++)
        UNROLLED for (int shift = lane; shift < diagonals + TILE - LANES; shift += LANES) {
            Lanes re = *(Lanes *)(x + shift), im = *(Lanes *)(x + line + shift);
            Tile *sum = &y[shift / LANES % 2];
            EACH_VECTOR {
                int k = shift - v * LANES;
                if (k < 0 || k >= diagonals) continue;
                Lanes factor = AT(band + k * TILE);
                sum->re[v] += factor * re, sum->im[v] += factor * im;
            }
        }
    EACH_VECTOR y[0].re[v] += y[1].re[v], y[0].im[v] += y[1].im[v];
    return y[0];
}

// The same for a number of diagonals that is not known to the compiler.
INLINE Tile banded_in_a_loop(const double *band, int diagonals, const double *x, size_t line) {
    Tile y = {0};
    x -= diagonals / 2;
    for (int k = 0; k < diagonals; k++, band += TILE, x++)
        EACH_VECTOR y.re[v] += AT(band) * AT(x), y.im[v] += AT(band) * AT(x + line);
    return y;
}

// Return the lines on which a row's band acts, with their weight and the tiles of the result.
static Term source_of_band(const Workspace *w, const Operator *o, int row, Vector x, int thread) {
    const Tables *t = &w->tables;
    const int32_t *list = list_of(t, o, BAND, row);
    if (list[0] == list[1]) return (Term){0};
    Entry first = o->entries[list[0]];
    Range tiles = overlap(w->ranges[row], first.tiles);
    if (is_empty(tiles)) return (Term){0};
    if (list[1] - list[0] == 1 && first.source == row)
        return (Term){line_of(w, x.grid, row), NULL, o->weights[list[0]], tiles};
    Term *terms = w->scratch[thread].terms;
    double *mixed = line_of(w, w->scratch[thread].lines, 0);
    int count = add_terms(w, o, BAND, row, widened(tiles, t->halo), x, terms, 0);
    tiles = overlap(tiles, widened(span_of(terms, count), t->halo));
    sum_terms(terms, count, widened(tiles, t->halo), w->line, mixed);
    return (Term){mixed, NULL, 1, is_empty(tiles) ? (Range){0, 0} : tiles};
}

// Add one row of O x to the targets.
static void add_row(const Workspace *w, const Operator *o, int row, Vector x, const Targets *targets, int thread) {
    const Tables *t = &w->tables;
    const size_t line = w->line;
    const Term band = source_of_band(w, o, row, x, thread);
    Term *terms = w->scratch[thread].terms;
    int count = 0;
    for (List list = POTENTIAL; list <= BLOCK; list++)
        count = add_terms(w, o, list, row, w->ranges[row], x, terms, count);
    Range created = {0, 0};
    FOR_ENTRIES(e, t, o, CREATE, row) created = joined(created, overlap(o->entries[e].tiles, w->ranges[row]));

    Range span = joined(joined(band.tiles, created), span_of(terms, count));
    for (int tile = span.first; tile < span.last; tile++) {
        Tile y = {0};
        if (band.tiles.first <= tile && tile < band.tiles.last && o->band_of_tile[tile] >= 0) {
            const double *diagonals = o->bands + (size_t)o->band_of_tile[tile] * o->diagonals * TILE;
            const double *source = band.source + tile * TILE;
            // The default elements of 10 points have 19 diagonals, and those of `converge` have 23.
            if (o->diagonals == 19) y = banded(diagonals, 19, source, line);
            else if (o->diagonals == 23) y = banded(diagonals, 23, source, line);
            else y = banded_in_a_loop(diagonals, o->diagonals, source, line);
            if (band.weight != 1) EACH_VECTOR y.re[v] *= band.weight, y.im[v] *= band.weight;
        }
        y = plus_terms(y, terms, count, tile, line);
        if (tile < created.last) FOR_ENTRIES(e, t, o, CREATE, row) {
            Entry entry = o->entries[e];
            if (tile < entry.tiles.first || tile >= entry.tiles.last) continue;
            const double *pool = o->pool + (size_t)(entry.offset + tile - entry.tiles.first) * TILE;
            double re = o->weights[e] * x.bound[entry.source].re, im = o->weights[e] * x.bound[entry.source].im;
            EACH_VECTOR y.re[v] += re * AT(pool), y.im[v] += im * AT(pool);
        }
        for (int k = 0; k < targets->count; k++) {
            double *target = targets->lines[k] + tile * TILE;
            set_tile(target, line, plus_multiple(tile_at(target, line), targets->factors[k], y));
        }
    }
}

// Return one row of tier 0 of O x.
static Number bound_row(const Workspace *w, const Operator *o, int row, Vector x, int thread) {
    Term *terms = w->scratch[thread].terms;
    int count = add_terms(w, o, ANNIHILATE, row, (Range){0, w->tables.tiles}, x, terms, 0);
    Range span = span_of(terms, count);
    Tile y = {0};
    for (int tile = span.first; tile < span.last; tile++) y = plus_terms(y, terms, count, tile, w->line);
    Number sum = {0, 0};
    EACH_VECTOR for (int lane = 0; lane < LANES; lane++) sum.re += y.re[v][lane], sum.im += y.im[v][lane];
    FOR_ENTRIES(e, &w->tables, o, SCALAR, row)
        sum = plus(sum, times((Number){o->weights[e], 0}, x.bound[o->entries[e].source]));
    return sum;
}

// Fill two slots: gather their sums of rows, and multiply both by the matrix that they share.
static void fill_slots(const Workspace *w, const Operator *o, int number, Vector x, int thread) {
    const size_t line = w->line;
    SlotPair pair = o->pairs[number];
    Range whole = {0, tiles_of(pair.points)}, spans[2];
    Term *terms[2] = {w->scratch[thread].terms, w->scratch[thread].terms + w->tables.longest_list};
    int counts[2];
    double *gathered[2], *results[2];
    for (int k = 0; k < 2; k++) {
        int slot = o->first_slot + 2 * number + k;
        counts[k] = add_terms(w, o, GATHER, 2 * number + k, whole, x, terms[k], 0);
        spans[k] = span_of(terms[k], counts[k]);
        w->slot_ranges[slot] = pair.stays_in_row || !counts[k] ? spans[k] : whole;
        gathered[k] = line_of(w, w->scratch[thread].lines, k), results[k] = line_of(w, w->slots, slot);
    }
    Range in = joined(spans[0], spans[1]), out = pair.stays_in_row || is_empty(in) ? in : whole;
    for (int k = 0; k < 2; k++) sum_terms(terms[k], counts[k], in, line, gathered[k]);
    for (int tile = out.first; tile < out.last; tile++) {
        Tile y[2] = {0};
        for (int j = in.first * TILE, end = least(in.last * TILE, pair.points); j < end; j++) {
            const double *matrix = o->matrices + (pair.offset + (size_t)tile * pair.points + j) * TILE;
            UNROLLED for (int k = 0; k < 2; k++) {
                EACH_VECTOR y[k].re[v] += gathered[k][j] * AT(matrix);
                EACH_VECTOR y[k].im[v] += gathered[k][line + j] * AT(matrix);
            }
        }
        UNROLLED for (int k = 0; k < 2; k++) set_tile(results[k] + tile * TILE, line, y[k]);
    }
}

static inline int needs_projecting(const Tables *t, int row) {
    return t->excluded_of_row[row] >= 0 || t->allowed[2 * row] > 0 || t->allowed[2 * row + 1] < t->points;
}

// Make a row orthogonal to the listed orbitals of its partial wave, and zero on the points that the GAS forbids it.
static void project_row(const Workspace *w, int row, double *y) {
    const Tables *t = &w->tables;
    Range r = w->ranges[row];
    for (int k = 0; t->excluded_of_row[row] >= 0 && k < t->excluded_count; k++) {
        const double *u = t->excluded + ((size_t)t->excluded_of_row[row] * t->excluded_count + k) * t->inner;
        Number along = {0, 0};
        for (int i = 0; i < t->inner; i++) along.re += u[i] * y[i], along.im += u[i] * y[w->line + i];
        for (int i = 0; i < t->inner; i++) y[i] -= along.re * u[i], y[w->line + i] -= along.im * u[i];
    }
    for (int i = r.first * TILE; i < least(t->allowed[2 * row], r.last * TILE); i++) y[i] = y[w->line + i] = 0;
    for (int i = most(t->allowed[2 * row + 1], r.first * TILE); i < r.last * TILE; i++) y[i] = y[w->line + i] = 0;
}
