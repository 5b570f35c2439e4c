/* Trace a band of detector rows, or a batch of free rays, through a scene. */
#ifndef CT_TRACE_KERNEL_H
#define CT_TRACE_KERNEL_H

#include "cover_kernel.h"
#include "quadric_kernel.h"
#include "store_kernel.h"

CT_INLINE ptrdiff_t vector_floor(ptrdiff_t j) { return j & -(ptrdiff_t)VD_LANES; }
CT_INLINE ptrdiff_t vector_ceiling(ptrdiff_t j) { return vector_floor(j + VD_LANES - 1); }

static void begin_row(ct_tracer *tracer, ptrdiff_t i)
{
    tracer->dirty_start[i] = tracer->stride;
    tracer->dirty_stop[i] = 0;
    if (tracer->depths)
        clear_contests(tracer, i);
}

/* A ray along z, to within rounding, stays in a 2D shape for over 1e14 times its width. */
static void check_ends(ct_tracer *tracer, const ct_shape *shape, ptrdiff_t start, ptrdiff_t stop)
{
    const double endless = 1e14 * (v3_abs_sum(shape->hull[0]) + v3_abs_sum(shape->hull[1]));
    for (ptrdiff_t j = start; j < fewer(stop, tracer->view.columns); j++)
        if (tracer->leave[j] - tracer->enter[j] > endless)
            tracer->status = CT_RAY_ALONG_Z;
}

/* Add shape k to whole vectors [start, stop) of band row i. With `whole` it is an uncut ball or
 * disc, and on a flat detector `quadrics` describes it. */
CT_INLINE void add_span(ct_tracer *tracer, const ct_bundle *rays, ptrdiff_t k, ptrdiff_t i,
                        ptrdiff_t start, ptrdiff_t stop, int whole, const quadric_rows *quadrics)
{
    const ct_scene *scene = tracer->scene;
    const ct_shape *shape = scene->shapes[k];
    const ptrdiff_t components = scene->components, stride = tracer->stride;
    const double *contrast = scene->contrasts + k * components, one = 1;
    double *sums = tracer->sums + i * components * stride;
    /* A short density vector goes straight into the sums; a long one waits in the lengths. */
    const int direct = components <= CT_DEPOSIT_MAX && !shape->gaussian;
    const deposit target = {direct ? sums : tracer->lengths, direct ? contrast : &one, stride,
                            direct ? (int)components : 1};

    tracer->dirty_start[i] = fewer(tracer->dirty_start[i], start);
    tracer->dirty_stop[i] = more(tracer->dirty_stop[i], stop);
    for (ptrdiff_t end; start < stop; start = end) {
        int contested = 0;
        end = tracer->depths ? end_of_run(tracer, i, start, stop, &contested) : stop;
        if (whole && !contested) {
            if (rays->kind == CT_CURVED)
                add_curved_chords(rays, shape, start, end, &target);
            else
                add_chords(rays, quadrics, i, start, end, &target);
        } else {
            find_intervals(rays, shape, start, end, tracer->enter, tracer->leave);
            if (shape->endless && !tracer->view.upright)
                check_ends(tracer, shape, start, end);
            if (contested)
                take_free_lengths(tracer, i, start, end);
            else if (shape->gaussian)
                gaussian_lengths(rays, shape, start, end, tracer->enter, tracer->leave,
                                 tracer->lengths);
            else
                add_intervals(tracer->enter, tracer->leave, start, end, &target);
        }
        if (contested || !direct)
            spend_lengths(tracer->lengths, start, end, components,
                          contested ? scene->densities + k * components : contrast, sums, stride);
    }
}

static void add_shape(ct_tracer *tracer, ptrdiff_t k, ptrdiff_t row, ptrdiff_t row_count)
{
    const ct_view *view = &tracer->view;
    const ct_shape *shape = tracer->scene->shapes[k];
    const ct_shadow *shadow = &tracer->sweep.shadows[k];
    const int flat = view->rays.kind != CT_CURVED, round = shape->primitive != CT_PLANES;
    const int whole = round && shape->slab_count == 0 && !shape->gaussian && !shadow->clipped &&
                      (view->upright || !shape->endless);
    row_spans spans;
    quadric_rows quadrics;
    span_shadow(shadow, &spans);
    if (flat && round)
        solve_rows(view, shape, shadow, row, row_count, &spans, &quadrics);
    if (flat && shape->primitive != CT_BALL && !shape->endless && view->rows > 1 &&
        shadow->column_stop - shadow->column_start > 8 * VD_LANES)
        narrow_to_box(view, shape, row, row_count, &spans);

    const ptrdiff_t last = fewer(row_count, shadow->row_stop - row);
    for (ptrdiff_t i = more(0, shadow->row_start - row); i < last; i++) {
        const ptrdiff_t start = index_from(spans.first[i] - CT_MARGIN, view->columns);
        const ptrdiff_t stop = index_past(spans.last[i] + CT_MARGIN, view->columns);
        if (start < stop)
            add_span(tracer, &tracer->row_rays[i], k, i, vector_floor(start), vector_ceiling(stop),
                     whole && (!flat || quadrics.stable[i] != 0), &quadrics);
    }
}

ptrdiff_t CT_NAME(trace_band)(ct_tracer *tracer, ptrdiff_t row, void *out, int float64)
{
    const ct_view *view = &tracer->view;
    const ct_sweep *sweep = &tracer->sweep;
    const ptrdiff_t row_count = ct_sweep_advance(&tracer->sweep, row);
    const size_t row_bytes = (size_t)(view->columns * tracer->scene->components) *
                             (float64 ? sizeof(double) : sizeof(float));
    ct_bundle *rays = tracer->row_rays;
    for (ptrdiff_t i = 0; i < row_count; i++) {
        const double y = (double)(row + i) + view->first_row;
        rays[i].point = v3_step(view->rays.point, y, view->point_per_row);
        rays[i].direction = v3_step(view->rays.direction, y, view->direction_per_row);
        begin_row(tracer, i);
    }
    for (ptrdiff_t n = 0; tracer->depths && n < sweep->active_count; n++) {
        const ct_shadow *shadow = &sweep->shadows[sweep->active[n]];
        const ptrdiff_t last = fewer(row_count, shadow->row_stop - row);
        if (tracer->scene->partial[sweep->active[n]])
            for (ptrdiff_t i = more(0, shadow->row_start - row); i < last; i++)
                contest(tracer, i, vector_floor(shadow->column_start),
                        vector_ceiling(shadow->column_stop));
    }
    for (ptrdiff_t n = 0; n < sweep->active_count; n++)
        add_shape(tracer, sweep->active[n], row, row_count);
    for (ptrdiff_t i = 0; i < row_count; i++)
        store_row(tracer, &rays[i], i, view->columns, (char *)out + (size_t)i * row_bytes, float64);
    return row_count;
}

void CT_NAME(trace_rays)(ct_tracer *tracer, const double *points, const double *directions,
                         ptrdiff_t count, double *out)
{
    const ptrdiff_t stop = vector_ceiling(count);
    ct_bundle *rays = &tracer->view.rays;
    double **table = tracer->coordinates;
    rays->kind = CT_FREE;
    rays->t_min = -INFINITY;
    rays->t_max = INFINITY;
    rays->direction_scale = 1;
    for (int k = 0; k < 3; k++) {
        rays->point_step[k] = rays->direction_step[k] = v3(k == 0, k == 1, k == 2);
        rays->point_at[k] = table[k];
        rays->direction_at[k] = table[3 + k];
    }
    for (ptrdiff_t j = 0; j < stop; j++) {
        const ptrdiff_t ray = fewer(j, count - 1);
        const vec3 point = v3_load(points + 3 * ray), unit = v3_unit(v3_load(directions + 3 * ray));
        table[0][j] = point.x, table[1][j] = point.y, table[2][j] = point.z;
        table[3][j] = unit.x, table[4][j] = unit.y, table[5][j] = unit.z;
    }
    tracer->view.columns = count;
    begin_row(tracer, 0);
    if (tracer->depths)
        contest(tracer, 0, 0, stop);
    for (ptrdiff_t k = tracer->scene->count - 1; k >= 0; k--)
        add_span(tracer, rays, k, 0, 0, stop, 0, NULL);
    store_row(tracer, rays, 0, count, out, 1);
}

#endif
