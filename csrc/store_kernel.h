/* Finish a row: multiply its sums by the rays' speeds, convert, store, and clear the sums.
 * A speed is |direction|, the world length of one unit of t. */
#ifndef CT_STORE_KERNEL_H
#define CT_STORE_KERNEL_H

#include "interval_kernel.h"
#include "tracer.h"

typedef struct {
    vd3 direction, along, inward;
    const double *along_at, *inward_at;
    vd speed; /* where the whole row has one */
} row_speeds;

/* `terms` counts the direction's steps that change the speed. */
CT_INLINE vd speeds_at(int terms, const row_speeds *row, ptrdiff_t j)
{
    if (terms == 0)
        return row->speed;
    vd3 direction = vd3_step(row->direction, vd_load(row->along_at + j), row->along);
    if (terms == 2)
        direction = vd3_step(direction, vd_load(row->inward_at + j), row->inward);
    return vd_sqrt(vd3_dot(direction, direction));
}

CT_INLINE vd take_sum(double *sum, vd speeds)
{
    const vd value = vd_mul(vd_load(sum), speeds);
    vd_store(sum, vd_set(0));
    return value;
}

CT_INLINE void store_vector(int float64, void *out, ptrdiff_t index, vd values)
{
    if (float64)
        vd_store((double *)out + index, values);
    else
        vd_store_floats((float *)out + index, values);
}

CT_INLINE void store_sums(int terms, int float64, const row_speeds *row, ptrdiff_t components,
                          double *sums, ptrdiff_t stride, ptrdiff_t start, ptrdiff_t stop,
                          void *out)
{
    ptrdiff_t j = start;
    for (; components == 1 && j + VD_LANES <= stop; j += VD_LANES)
        store_vector(float64, out, j, take_sum(sums + j, speeds_at(terms, row, j)));
    for (; components == 2 && j + VD_LANES <= stop; j += VD_LANES) {
        const vd speeds = speeds_at(terms, row, j);
        vd values[2] = {take_sum(sums + j, speeds), take_sum(sums + stride + j, speeds)};
        vd_interleave2(values);
        for (int c = 0; c < 2; c++)
            store_vector(float64, out, 2 * j + c * VD_LANES, values[c]);
    }
    for (; components == 3 && j + VD_LANES <= stop; j += VD_LANES) {
        const vd speeds = speeds_at(terms, row, j);
        vd values[3] = {take_sum(sums + j, speeds), take_sum(sums + stride + j, speeds),
                        take_sum(sums + 2 * stride + j, speeds)};
        vd_interleave3(values);
        for (int c = 0; c < 3; c++)
            store_vector(float64, out, 3 * j + c * VD_LANES, values[c]);
    }
    /* Longer density vectors, and the last few columns, go a value at a time. */
    for (; j < stop; j += VD_LANES) {
        const vd speeds = speeds_at(terms, row, j);
        for (ptrdiff_t c = 0; c < components; c++) {
            double values[VD_LANES];
            vd_store(values, take_sum(sums + c * stride + j, speeds));
            for (ptrdiff_t lane = 0; lane < VD_LANES && j + lane < stop; lane++) {
                if (float64)
                    ((double *)out)[(j + lane) * components + c] = values[lane];
                else
                    ((float *)out)[(j + lane) * components + c] = (float)values[lane];
            }
        }
    }
}

static void store_row(ct_tracer *tracer, const ct_bundle *rays, ptrdiff_t i, ptrdiff_t columns,
                      void *out, int float64)
{
    const ptrdiff_t components = tracer->scene->components, stride = tracer->stride;
    const size_t cell_bytes = (size_t)components * (float64 ? sizeof(double) : sizeof(float));
    const ptrdiff_t stop = fewer(tracer->dirty[i].stop, columns);
    const ptrdiff_t start = fewer(tracer->dirty[i].start, stop);
    double *sums = tracer->sums + i * components * stride;
    const int divergent = rays->kind == CT_FLAT || rays->kind == CT_CURVED;
    const row_speeds row = {vd3_set(rays->direction),
                            vd3_set(rays->direction_step[0]),
                            vd3_set(rays->direction_step[1]),
                            rays->point_at[0],
                            rays->point_at[1],
                            vd_set(divergent ? v3_length(rays->direction) : 1)};

    memset(out, 0, (size_t)start * cell_bytes);
#define STORE_SUMS(terms)                                                             \
    (float64 ? store_sums(terms, 1, &row, components, sums, stride, start, stop, out) \
             : store_sums(terms, 0, &row, components, sums, stride, start, stop, out))
    if (rays->kind == CT_FLAT)
        STORE_SUMS(1);
    else if (rays->kind == CT_CURVED && tracer->shift.tube_column != 0) /* off the arc's centre */
        STORE_SUMS(2);
    else
        STORE_SUMS(0);
#undef STORE_SUMS
    memset((char *)out + (size_t)stop * cell_bytes, 0, (size_t)(columns - stop) * cell_bytes);
}

#endif
