// What an operator brings to one CI row, cut to the ranges. All stages of a time step have the same ranges, so a step
// works this out once. Its stages then read it in one piece, and not from the lists of every operator.
#pragma once
#include "workspace.h"

// Append the entries of a list to `terms`, cut to the tiles in `wanted` on which their sources hold numbers. A source
// among the rows is given in the workspace's first vector.
static int add_terms(const Workspace *w, const Operator *o, List list, int row, Range wanted, Term *terms, int count) {
    int from_slots = list == EXCHANGE || list == BLOCK;
    FOR_ENTRIES(e, &w->tables, o, list, row) {
        Entry entry = o->entries[e];
        int source = entry.source + (from_slots ? o->first_slot : 0);
        Range tiles = overlap(overlap(entry.tiles, wanted), from_slots ? w->slot_ranges[source] : w->ranges[source]);
        if (is_empty(tiles)) continue;
        terms[count++] = (Term){line_of(w, from_slots ? w->slots : w->vectors[0].grid, source),
                                o->pool + (ptrdiff_t)(entry.offset - entry.tiles.first) * TILE, o->weights[e], tiles};
    }
    return count;
}

// Return how far a vector lies from the first, in numbers.
static inline ptrdiff_t moved_to(const Workspace *w, Vector x) { return x.grid - w->vectors[0].grid; }

static inline Range span_of(const Term *terms, int count) {
    Range span = {0, 0};
    for (int k = 0; k < count; k++) span = joined(span, terms[k].tiles);
    return span;
}

static inline int terms_of(const Part *part) { return part->from_rows + part->from_slots + part->mixed; }

// Return the most terms that an operator's part in a row can have.
static int entries_of(const Tables *t, const Operator *o, int row) {
    int count = 0;
    for (List list = POTENTIAL; list <= BAND; list++) count += list_of(t, o, list, row)[1] - list_of(t, o, list, row)[0];
    return count;
}

// Return the part of operator k in a row, and write its terms.
static Part part_of(const Workspace *w, int k, int row, Term *terms) {
    const Tables *t = &w->tables;
    const Operator *o = &t->operators[k];
    const Range r = w->ranges[row];
    Part part = {.terms = terms, .operator = k, .band_weight = 1};
    part.from_rows = add_terms(w, o, POTENTIAL, row, r, terms, 0);
    Term *more = terms + part.from_rows;
    part.from_slots = add_terms(w, o, BLOCK, row, r, more, add_terms(w, o, EXCHANGE, row, r, more, 0));
    FOR_ENTRIES(e, t, o, CREATE, row) part.created = joined(part.created, overlap(o->entries[e].tiles, r));
    Range near = joined(span_of(more, part.from_slots), part.created);
    part.near = near.last;

    const int32_t *list = list_of(t, o, BAND, row);
    if (list[0] < list[1] && !is_empty(part.banded = overlap(r, o->entries[list[0]].tiles))) {
        if (list[1] - list[0] == 1 && o->entries[list[0]].source == row) {
            part.band_weight = o->weights[list[0]];
        } else {
            more += part.from_slots;
            part.mixed = add_terms(w, o, BAND, row, widened(part.banded, t->halo), more, 0);
            part.banded = overlap(part.banded, widened(span_of(more, part.mixed), t->halo));
        }
    }
    part.span = joined(joined(part.banded, near), span_of(terms, part.from_rows));
    return part;
}

// Keep the parts of all operators in use in the row that is made as this `number`.
static void keep_parts(Workspace *w, int number, uint64_t in_use) {
    const Tables *t = &w->tables;
    int row = t->order[number], room = 0, count = 0;
    for (int k = 0; k < t->operator_count; k++) room += entries_of(t, &t->operators[k], row);
    Term *terms = w->kept_terms + atomic_fetch_add(&w->kept_count, room);
    Part *parts = w->parts + (size_t)number * t->operator_count;
    for (int k = 0; k < t->operator_count; k++) {
        if (!(in_use >> k & 1)) continue;
        parts[count] = part_of(w, k, row, terms);
        if (!is_empty(parts[count].span)) terms += terms_of(&parts[count++]);
    }
    w->part_counts[number] = count;
}
