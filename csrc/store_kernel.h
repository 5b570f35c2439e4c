/* Finish a row: multiply its sums by the rays' speeds, convert, store, and clear the sums. */
#ifndef CT_STORE_KERNEL_H
#define CT_STORE_KERNEL_H

#include "quadric_kernel.h"
#include "tracer.h"

/* |direction| of each ray: the world length of one unit of t. */
CT_INLINE void speeds_of_kind(int kind, const ct_bundle *rays, ptrdiff_t start, ptrdiff_t stop,
                              double *speeds)
{
    const vd3 base = vd3_set(rays->direction), along = vd3_set(rays->direction_step[0]);
    const vd3 inward = vd3_set(rays->direction_step[1]);
    const double *along_at = rays->direction_at[0], *inward_at = rays->direction_at[1];
    for (ptrdiff_t j = start; j < stop; j += VD_LANES) {
        vd3 direction = vd3_step(base, vd_load(along_at + j), along);
        if (kind == CT_CURVED)
            direction = vd3_step(direction, vd_load(inward_at + j), inward);
        vd_store(speeds + j, vd_sqrt(vd3_dot(direction, direction)));
    }
}

CT_INLINE void store_values(int float64, ptrdiff_t components, const double *speeds, double *sums,
                            ptrdiff_t stride, ptrdiff_t start, ptrdiff_t stop, void *out)
{
    ptrdiff_t j = start;
    for (; components == 1 && j + VD_LANES <= stop; j += VD_LANES) {
        const vd value = speeds ? vd_mul(vd_load(sums + j), vd_load(speeds + j)) : vd_load(sums + j);
        vd_store(sums + j, vd_set(0));
        if (float64)
            vd_store((double *)out + j, value);
        else
            vd_store_floats((float *)out + j, value);
    }
    const ptrdiff_t rest = j;
    for (; j < stop; j++) {
        for (ptrdiff_t c = 0; c < components; c++) {
            const double value = sums[c * stride + j] * (speeds ? speeds[j] : 1);
            if (float64)
                ((double *)out)[j * components + c] = value;
            else
                ((float *)out)[j * components + c] = (float)value;
        }
    }
    for (ptrdiff_t c = 0; c < components; c++)
        for (j = rest; j < stop; j += VD_LANES)
            vd_store(sums + c * stride + j, vd_set(0));
}

CT_INLINE void store_components(int float64, ptrdiff_t components, const double *speeds,
                                double *sums, ptrdiff_t stride, ptrdiff_t start, ptrdiff_t stop,
                                void *out)
{
    /* With a constant count the compiler interleaves whole vectors. */
    switch (components) {
    case 1: store_values(float64, 1, speeds, sums, stride, start, stop, out); break;
    case 2: store_values(float64, 2, speeds, sums, stride, start, stop, out); break;
    case 3: store_values(float64, 3, speeds, sums, stride, start, stop, out); break;
    default: store_values(float64, components, speeds, sums, stride, start, stop, out);
    }
}

static void store_row(ct_tracer *tracer, const ct_bundle *rays, ptrdiff_t i, ptrdiff_t columns,
                      void *out, int float64)
{
    const ptrdiff_t components = tracer->scene->components, stride = tracer->stride;
    const size_t cell_bytes = (size_t)components * (float64 ? sizeof(double) : sizeof(float));
    const ptrdiff_t stop = fewer(tracer->dirty_stop[i], columns);
    const ptrdiff_t start = fewer(tracer->dirty_start[i], stop);
    double *sums = tracer->sums + i * components * stride;
    const int divergent = rays->kind == CT_FLAT || rays->kind == CT_CURVED;
    double *speeds = divergent ? tracer->enter : NULL;

    if (rays->kind == CT_FLAT)
        speeds_of_kind(CT_FLAT, rays, start, stop, speeds);
    else if (rays->kind == CT_CURVED)
        speeds_of_kind(CT_CURVED, rays, start, stop, speeds);
    memset(out, 0, (size_t)start * cell_bytes);
    if (float64)
        store_components(1, components, speeds, sums, stride, start, stop, out);
    else
        store_components(0, components, speeds, sums, stride, start, stop, out);
    memset((char *)out + (size_t)stop * cell_bytes, 0, (size_t)(columns - stop) * cell_bytes);
}

#endif
