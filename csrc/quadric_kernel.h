/* The fast path: balls and discs on a flat detector.
 *
 * In the shape's frame a ray's direction d and moment m = p x d are linear in the row and the
 * column. The ray hits where q = d.d - m.m is positive, and stays inside for 2 sqrt(q) / d.d.
 * Along a row q and d.d are quadratics. They are centred on the shadow, where their
 * coefficients do not cancel however small and distant the shape is.
 */
#ifndef CT_QUADRIC_KERNEL_H
#define CT_QUADRIC_KERNEL_H

#include "interval_kernel.h"
#include "view.h"

/* One shape's quadratics in x = column - centre for each row of a band, scaled to d.d = 1 at 0:
 * q = q0 + q1 x + q2 x^2 and d.d = 1 + s1 x + s2 x^2. The chord is scale sqrt(q) / d.d. */
typedef struct {
    double centre[CT_BAND], q0[CT_BAND], q1[CT_BAND], q2[CT_BAND], s1[CT_BAND], s2[CT_BAND];
    double scale[CT_BAND];
    double first[CT_BAND], last[CT_BAND]; /* the span, as column indices; empty if first > last */
    double stable[CT_BAND];               /* nonzero if d.d keeps its digits over the span */
} quadric_rows;

static void solve_rows(const ct_view *view, const ct_shape *shape, const ct_shadow *shadow,
                       ptrdiff_t row, ptrdiff_t row_count, quadric_rows *rows)
{
    const ct_bundle *rays = &view->rays;
    vec3 map[3] = {shape->object_from_world[0], shape->object_from_world[1],
                   shape->object_from_world[2]};
    if (shape->primitive == CT_CONE) /* its span is at most that of the disc around it */
        map[2] = v3(0, 0, 0);
    const vec3 p = v3_apply(map, v3_sub(rays->point, shape->center));
    const vec3 d = v3_apply(map, rays->direction);
    const vec3 d_column = v3_apply(map, rays->direction_step[0]);
    const vec3 d_row = v3_apply(map, view->direction_per_row);
    const vec3 m_column =
        v3_add(v3_cross(p, d_column), v3_cross(v3_apply(map, rays->point_step[0]), d));
    const vec3 m_row = v3_add(v3_cross(p, d_row), v3_cross(v3_apply(map, view->point_per_row), d));
    const double s2 = v3_dot(d_column, d_column), m2 = v3_dot(m_column, m_column);
    /* Unless q clearly opens downwards, the span is the whole width of the shadow. */
    const int closed = s2 < 0.999 * m2;
    const vd flatness = vd_set(closed ? 1 / (m2 - s2) : 0), zero = vd_set(0);
    const vd origin = vd_set(view->first_column);
    const vd left = vd_add(origin, vd_set((double)shadow->column_start));
    const vd right = vd_add(origin, vd_set((double)(shadow->column_stop - 1)));
    const vd3 dx = vd3_set(d_column), mx = vd3_set(m_column);

    for (ptrdiff_t i = 0; i < row_count; i += VD_LANES) {
        const vd y = vd_add(vd_add(vd_set((double)(row + i)), vd_ramp()), vd_set(view->first_row));
        vd3 direction = vd3_step(vd3_set(d), y, vd3_set(d_row));
        vd3 moment = vd3_step(vd3_set(v3_cross(p, d)), y, vd3_set(m_row));
        const vd peak = vd_mul(vd_sub(vd3_dot(direction, dx), vd3_dot(moment, mx)), flatness);
        const vd centre = vd_min(vd_max(peak, left), right);
        direction = vd3_step(direction, centre, dx);
        moment = vd3_step(moment, centre, mx);
        const vd s0 = vd3_dot(direction, direction), half_s1 = vd3_dot(direction, dx);
        const vd q0 = vd_sub(s0, vd3_dot(moment, moment));
        const vd half_q1 = vd_sub(half_s1, vd3_dot(moment, mx));

        vd first = left, last = right;
        if (closed) {
            const vd shift = vd_mul(half_q1, flatness), middle = vd_add(centre, shift);
            const vd half2 = vd_fma(shift, shift, vd_mul(q0, flatness));
            const vd half = vd_select(vd_less(half2, zero), vd_set(-1),
                                      vd_add(vd_sqrt(vd_abs(half2)), vd_set(CT_MARGIN)));
            first = vd_max(left, vd_sub(middle, half));
            last = vd_min(right, vd_add(middle, half));
        }
        vd_store(rows->first + i, vd_sub(first, origin));
        vd_store(rows->last + i, vd_sub(last, origin));

        const vd unit = vd_div(vd_set(1), s0), two_units = vd_add(unit, unit);
        const vd unit_s1 = vd_mul(half_s1, two_units), unit_s2 = vd_mul(vd_set(s2), unit);
        vd_store(rows->centre + i, centre);
        vd_store(rows->q0 + i, vd_mul(q0, unit));
        vd_store(rows->q1 + i, vd_mul(half_q1, two_units));
        vd_store(rows->q2 + i, vd_mul(vd_set(s2 - m2), unit));
        vd_store(rows->s1 + i, unit_s1);
        vd_store(rows->s2 + i, unit_s2);
        vd_store(rows->scale + i, vd_sqrt(vd_add(two_units, two_units)));

        /* d.d loses under two digits if it has no near-root at all, or none within the span.
         * It must also stay in the range of root_over's float32 guess. */
        const vd reach = vd_add(vd_max(vd_sub(centre, first), vd_sub(last, centre)), vd_set(8));
        const vm no_root = vd_at_most(vd_mul(unit_s1, unit_s1), vd_mul(unit_s2, vd_set(3.8)));
        const vm root_far = vd_less(vd_mul(vd_abs(unit_s1), reach), vd_set(0.75));
        const vm in_range = vd_less(vd_mul(unit_s2, vd_mul(reach, reach)), vd_set(1e6));
        vd_store(rows->stable + i, vd_keep(vm_and(vm_or(no_root, root_far), in_range), vd_set(1)));
    }
}

/* sum + weight sqrt(q) / s for q >= 0, on the divider. */
CT_INLINE vd root_over_divider(int divide, vd q, vd s, vd weight, vd sum)
{
    return vd_fma(vd_sqrt(q), divide ? vd_div(weight, s) : weight, sum);
}

/* The same on the multiply-add units, which otherwise wait for the divider: q / sqrt(x) with
 * x = q s^2. For a guess y and e = 1 - x y^2, 1 / sqrt(x) = y (1 + e/2 + 3e^2/8 + ...), and with
 * |e| < 8e-4 the terms left out are below 1e-16. */
CT_INLINE vd root_over(int divide, vd q, vd s, vd weight, vd sum)
{
#ifdef VD_HAS_RSQRT_GUESS
    const vd floor = vd_set(1e-37), x = divide ? vd_fma(vd_mul(q, s), s, floor) : vd_add(q, floor);
    const vd y = vd_rsqrt_guess(x), e = vd_fnma(vd_mul(x, y), y, vd_set(1));
    vd series = vd_fma(e, vd_mul(weight, vd_set(35.0 / 128)), vd_mul(weight, vd_set(5.0 / 16)));
    series = vd_fma(e, series, vd_mul(weight, vd_set(3.0 / 8)));
    series = vd_fma(e, series, vd_mul(weight, vd_set(0.5)));
    return vd_fma(vd_mul(q, y), vd_fma(e, series, weight), sum);
#else
    return root_over_divider(divide, q, s, weight, sum);
#endif
}

CT_INLINE void add_chords_of_kind(int divergent, const quadric_rows *rows, ptrdiff_t i,
                                  const double *columns, ptrdiff_t start, ptrdiff_t stop,
                                  double density, double *sums)
{
    const vd centre = vd_set(rows->centre[i]), weight = vd_set(density * rows->scale[i]);
    const vd q0 = vd_set(rows->q0[i]), q1 = vd_set(rows->q1[i]), q2 = vd_set(rows->q2[i]);
    const vd s1 = vd_set(rows->s1[i]), s2 = vd_set(rows->s2[i]);
#define ADD_CHORDS(method, j)                                                   \
    do {                                                                        \
        const vd x = vd_sub(vd_load(columns + (j)), centre);                    \
        const vd q = vd_max(vd_fma(vd_fma(q2, x, q1), x, q0), vd_set(0));       \
        const vd s = vd_fma(vd_fma(s2, x, s1), x, vd_set(1));                   \
        vd_store(sums + (j), method(divergent, q, s, weight, vd_load(sums + (j)))); \
    } while (0)
    ptrdiff_t j = start;
    for (; j + 2 * VD_LANES <= stop; j += 2 * VD_LANES) {
        ADD_CHORDS(root_over_divider, j);
        ADD_CHORDS(root_over, j + VD_LANES);
    }
    if (j < stop)
        ADD_CHORDS(root_over_divider, j);
#undef ADD_CHORDS
}

/* Add density times the chords of row i to sums[start, stop). Parallel rays have d.d = 1. */
CT_INLINE void add_chords(const ct_bundle *rays, const quadric_rows *rows, ptrdiff_t i,
                          ptrdiff_t start, ptrdiff_t stop, double density, double *sums)
{
    if (rays->kind == CT_PARALLEL)
        add_chords_of_kind(0, rows, i, rays->point_at[0], start, stop, density, sums);
    else
        add_chords_of_kind(1, rows, i, rays->point_at[0], start, stop, density, sums);
}

#endif
