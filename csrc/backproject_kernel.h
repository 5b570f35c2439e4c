/* The backprojector. backproject.h gives the formula.
 *
 * A thin tile is vectorised along x. A thick one is vectorised along z: the voxels of a pillar (one
 * x and y) share their detector column, so two columns are blended once and then resampled.
 */
#include <stdlib.h>

#include "backproject.h"

enum { BP_THIN_PLANES = 6 };

typedef struct {
    ptrdiff_t first, stop;
} bp_planes;

/* Working memory for one tile. x and z repeat their last value up to a whole vector. */
typedef struct {
    bp_planes *visible; /* (ny, nx) */
    float *x, *z, *blend;
    float *sums;
    ptrdiff_t x_stride, y_stride, z_stride;
} bp_work;

/* Where a vector of points falls in one view. */
typedef struct {
    vi column;
    vf fraction, magnification;
} bp_shadow;

/* One view, as seen from one row of points: lateral = x cosine + lateral_0, and depth likewise. */
typedef struct {
    vf sine, cosine, lateral_0, depth_0, column_scale, column_origin, last_column;
} bp_frame;

CT_INLINE bp_frame bp_frame_at(const ct_filtered_views *views, ptrdiff_t view, float y)
{
    bp_frame frame;
    frame.sine = vf_set(views->sines[view]);
    frame.cosine = vf_set(views->cosines[view]);
    frame.lateral_0 = vf_set(y * views->sines[view]);
    frame.depth_0 = vf_set(1 - y * views->cosines[view]);
    frame.column_scale = vf_set(views->column_scale);
    frame.column_origin = vf_set(views->column_origin);
    frame.last_column = vf_set((float)(views->columns - 2));
    return frame;
}

/* Split a position into the sample before it, from first to last, and the fraction beyond. */
CT_INLINE vi bp_split(vf position, vf first, vf last, vf *fraction)
{
    const vf clamped = vf_clamp(position, first, last);
    const vi index = vi_truncate(clamped);
    *fraction = vf_sub(clamped, vf_from_vi(index));
    return index;
}

CT_INLINE vf bp_interpolate(const float *table, vi index, vf fraction)
{
    vf next;
    const vf value = vf_pairs(table, index, &next);
    return vf_mix(value, next, fraction);
}

CT_INLINE bp_shadow bp_cast(int beam, const bp_frame *frame, vf x)
{
    const vf lateral = vf_fma(x, frame->cosine, frame->lateral_0);
    const vf depth = vf_fma(x, frame->sine, frame->depth_0);
    bp_shadow shadow;
    vf u = lateral;
    shadow.magnification = vf_set(1);
    if (beam == CT_BEAM_FLAT) {
        shadow.magnification = vf_div(vf_set(1), depth);
        u = vf_mul(lateral, shadow.magnification);
    } else if (beam == CT_BEAM_CURVED) {
        /* The tangent of half the fan angle, lateral / (depth + distance), stays within +-1. */
        const vf distance = vf_sqrt(vf_fma(lateral, lateral, vf_mul(depth, depth)));
        const vf half = vf_atan(vf_div(lateral, vf_add(depth, distance)));
        shadow.magnification = vf_div(vf_set(1), distance);
        u = vf_add(half, half);
    }
    shadow.column = bp_split(vf_fma(u, frame->column_scale, frame->column_origin), vf_set(0),
                             frame->last_column, &shadow.fraction);
    return shadow;
}

/* Sum every view over one plane of the tile. Callers pass beam and has_rows as constants. */
CT_INLINE void bp_sum_plane(int beam, int has_rows, const ct_filtered_views *views,
                            const ct_voxel_tile *tile, const bp_work *work, ptrdiff_t plane)
{
    const ptrdiff_t nx = tile->nx, pitch = has_rows ? views->rows + CT_ROW_PADDING : 1;
    const vf z = vf_set(work->z[plane]), row_origin = vf_set(views->row_origin);
    const vf last_row = vf_set((float)(views->rows - 1));
    const float *x = work->x;
    for (ptrdiff_t view = 0; view < views->views; view++) {
        const float *values = views->values + view * views->columns * pitch;
        for (ptrdiff_t j = 0; j < tile->ny; j++) {
            const bp_frame frame = bp_frame_at(views, view, tile->y[j]);
            float *sums = work->sums + plane * work->z_stride + j * work->y_stride;
            for (ptrdiff_t i = 0; i < nx; i += VF_LANES) {
                const bp_shadow shadow = bp_cast(beam, &frame, vf_load(x + i));
                const vf m = shadow.magnification;
                vf value;
                if (has_rows) {
                    vf fraction;
                    const vi row = bp_split(vf_fma(m, z, row_origin), vf_set(0), last_row, &fraction);
                    const vi index = vi_truncate(
                        vf_fma(vf_from_vi(shadow.column), vf_set((float)pitch), vf_from_vi(row)));
                    value = vf_mix(bp_interpolate(values, index, fraction),
                                   bp_interpolate(values + pitch, index, fraction), shadow.fraction);
                } else {
                    value = bp_interpolate(values, shadow.column, shadow.fraction);
                }
                vf_store(sums + i, beam == CT_BEAM_PARALLEL
                                       ? vf_add(value, vf_load(sums + i))
                                       : vf_fma(value, vf_mul(m, m), vf_load(sums + i)));
            }
        }
    }
}

CT_INLINE void bp_sum_plane_by_beam(int has_rows, const ct_filtered_views *views,
                                    const ct_voxel_tile *tile, const bp_work *work, ptrdiff_t plane)
{
    if (views->beam == CT_BEAM_PARALLEL)
        bp_sum_plane(CT_BEAM_PARALLEL, has_rows, views, tile, work, plane);
    else if (views->beam == CT_BEAM_FLAT)
        bp_sum_plane(CT_BEAM_FLAT, has_rows, views, tile, work, plane);
    else
        bp_sum_plane(CT_BEAM_CURVED, has_rows, views, tile, work, plane);
}

CT_INLINE ptrdiff_t bp_row_before(float position, ptrdiff_t rows)
{
    return position > 0 ? (position < (float)rows ? (ptrdiff_t)position : rows - 1) : 0;
}

/* Add one view to one pillar, whose shadow lies a fraction of the way from column to the next. */
CT_INLINE void bp_add_to_pillar(const ct_filtered_views *views, const float *column, float fraction,
                                float m, const bp_work *work, bp_planes planes, float *sums)
{
    const float *z = work->z, *next_column = column + views->rows + CT_ROW_PADDING;
    float *blend = work->blend;
    const ptrdiff_t low = bp_row_before(m * z[planes.first] + views->row_origin, views->rows);
    const ptrdiff_t high = bp_row_before(m * z[planes.stop - 1] + views->row_origin + 1, views->rows);
    const vf share = vf_set(m * m * (1 - fraction)), next_share = vf_set(m * m * fraction);
    for (ptrdiff_t row = low; row <= high + 1; row += VF_LANES)
        vf_store(blend + row, vf_fma(vf_load(column + row), share,
                                     vf_mul(vf_load(next_column + row), next_share)));

    const vf slope = vf_set(m), row_origin = vf_set(views->row_origin);
    const vf first = vf_set((float)low), last = vf_set((float)high);
    for (ptrdiff_t k = planes.first; k < planes.stop; k += VF_LANES) {
        vf beyond;
        const vi row = bp_split(vf_fma(vf_load(z + k), slope, row_origin), first, last, &beyond);
        vf_store(sums + k, vf_add(vf_load(sums + k), bp_interpolate(blend, row, beyond)));
    }
}

static void bp_sum_pillars(const ct_filtered_views *views, const ct_voxel_tile *tile,
                           const bp_work *work)
{
    const ptrdiff_t pitch = views->rows + CT_ROW_PADDING;
    for (ptrdiff_t view = 0; view < views->views; view++) {
        const float *values = views->values + view * views->columns * pitch;
        for (ptrdiff_t j = 0; j < tile->ny; j++) {
            const bp_frame frame = bp_frame_at(views, view, tile->y[j]);
            float column[VF_LANES], fraction[VF_LANES], m[VF_LANES];
            for (ptrdiff_t i = 0; i < tile->nx; i++) {
                const ptrdiff_t lane = i % VF_LANES;
                const bp_planes planes = work->visible[j * tile->nx + i];
                if (lane == 0) {
                    const bp_shadow shadow = bp_cast(views->beam, &frame, vf_load(work->x + i));
                    vf_store(column, vf_from_vi(shadow.column));
                    vf_store(fraction, shadow.fraction);
                    vf_store(m, shadow.magnification);
                }
                if (planes.first < planes.stop)
                    bp_add_to_pillar(views, values + (ptrdiff_t)column[lane] * pitch, fraction[lane],
                                     m[lane], work, planes,
                                     work->sums + j * work->y_stride + i * work->x_stride);
            }
        }
    }
}

/* Find the planes of each pillar that lie in the field of view, and count their voxels. */
static ptrdiff_t bp_find_visible(const ct_filtered_views *views, const ct_voxel_tile *tile,
                                 bp_planes *visible)
{
    ptrdiff_t count = 0;
    for (ptrdiff_t j = 0; j < tile->ny; j++) {
        for (ptrdiff_t i = 0; i < tile->nx; i++) {
            const float radius = sqrtf(tile->x[i] * tile->x[i] + tile->y[j] * tile->y[j]);
            bp_planes planes = {0, radius <= views->radius ? tile->nz : 0};
            if (views->rows) {
                /* Over a turn, 1 / m swings between 1 - radius and 1 + radius. */
                const float swing = views->beam == CT_BEAM_PARALLEL ? 0 : radius;
                const float bottom = views->bottom + swing * fabsf(views->bottom);
                const float top = views->top - swing * fabsf(views->top);
                while (planes.first < planes.stop && !(tile->z[planes.first] >= bottom))
                    planes.first++;
                while (planes.first < planes.stop && !(tile->z[planes.stop - 1] <= top))
                    planes.stop--;
            }
            visible[j * tile->nx + i] = planes;
            count += planes.stop - planes.first;
        }
    }
    return count;
}

static void bp_add_visible_sums(const bp_work *work, const ct_voxel_tile *tile)
{
    for (ptrdiff_t j = 0; j < tile->ny; j++) {
        const bp_planes *visible = work->visible + j * tile->nx;
        for (ptrdiff_t k = 0; k < tile->nz; k++) {
            const float *sums = work->sums + k * work->z_stride + j * work->y_stride;
            float *values = tile->values + k * tile->z_stride + j * tile->y_stride;
            for (ptrdiff_t i = 0; i < tile->nx; i++)
                if (visible[i].first <= k && k < visible[i].stop)
                    values[i * tile->x_stride] += sums[i * work->x_stride];
        }
    }
}

static void bp_copy_padded(float *padded, const float *values, ptrdiff_t count)
{
    for (ptrdiff_t i = 0; i < count + VF_LANES; i++)
        padded[i] = values[i < count ? i : count - 1];
}

/* Return 0 if memory runs out. */
static int bp_add_views(const ct_filtered_views *views, const ct_voxel_tile *tile, bp_planes *visible)
{
    const ptrdiff_t nx = tile->nx + VF_LANES, nz = tile->nz + VF_LANES;
    const ptrdiff_t pitch = views->rows + CT_ROW_PADDING;
    /* bp_sum_plane works out its index into a view as a float. */
    const int thin = !views->rows ||
                     (tile->nz <= BP_THIN_PLANES && views->columns <= CT_EXACT_FLOATS / pitch);
    const ptrdiff_t sums = tile->ny * (thin ? nx * tile->nz : tile->nx * nz);
    bp_work work;
    work.sums = calloc((size_t)(sums + nx + nz + pitch), sizeof(float));
    if (!work.sums)
        return 0;
    work.visible = visible;
    work.x = work.sums + sums;
    work.z = work.x + nx;
    work.blend = work.z + nz;
    work.x_stride = thin ? 1 : nz;
    work.y_stride = thin ? nx : tile->nx * nz;
    work.z_stride = thin ? tile->ny * nx : 1;
    bp_copy_padded(work.x, tile->x, tile->nx);
    bp_copy_padded(work.z, tile->z, tile->nz);

    if (!thin)
        bp_sum_pillars(views, tile, &work);
    for (ptrdiff_t plane = 0; thin && plane < tile->nz; plane++) {
        if (views->rows)
            bp_sum_plane_by_beam(1, views, tile, &work, plane);
        else
            bp_sum_plane_by_beam(0, views, tile, &work, plane);
    }
    bp_add_visible_sums(&work, tile);
    free(work.sums);
    return 1;
}

ptrdiff_t CT_NAME(backproject)(const ct_filtered_views *views, const ct_voxel_tile *tile)
{
    bp_planes *visible = calloc((size_t)(tile->nx * tile->ny) + 1, sizeof *visible);
    if (!visible)
        return -1;
    ptrdiff_t count = bp_find_visible(views, tile, visible);
    if (count && !bp_add_views(views, tile, visible))
        count = -1;
    free(visible);
    return count;
}
