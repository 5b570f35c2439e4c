"""A phantom's shapes as the kernels see them, and the nogil loops over views and rows."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, fmax, fmin

from pyctsim._core cimport native
from pyctsim._core.buffers cimport array_data
from pyctsim._core.levels cimport active_level
from pyctsim._core.model cimport Gantry, Line, Shape, to_vec3
from pyctsim._core.native cimport ct_grid, ct_raster, ct_scene, ct_shape, ct_shift, ct_tracer, vec3


cdef void *allocate(Py_ssize_t count, size_t itemsize) except NULL:
    cdef void *memory = PyMem_Malloc((count + 1) * itemsize)
    if memory == NULL:
        raise MemoryError
    return memory


cdef int check_range(Py_ssize_t start, Py_ssize_t stop, Py_ssize_t count) except -1:
    if not 0 <= start < stop <= count:
        raise ValueError(f"the range {start}:{stop} is empty or beyond {count}")
    return 0


cdef int raise_for(int status) except -1:
    if status == native.CT_NO_MEMORY:
        raise MemoryError("there is not enough memory to trace one detector row")
    if status == native.CT_RAY_ALONG_Z:
        raise ValueError("a ray runs along z through a 2D shape, which has no end along z")
    return 0


cdef int trace_free_rays(
    const ct_scene *scene, const double *points, const double *directions, Py_ssize_t count,
    double *out,
) noexcept nogil:
    cdef ct_tracer tracer
    cdef ct_shift unshifted = ct_shift(0, 0, 0, 0)
    cdef int level = active_level()
    cdef Py_ssize_t ray = 0
    native.ct_tracer_open(&tracer, scene, NULL, unshifted, 0, 1)
    while ray < count and tracer.status == native.CT_OK:
        native.trace_rays(
            level, &tracer, points + 3 * ray, directions + 3 * ray,
            min(count - ray, <Py_ssize_t>native.CT_BATCH), out + ray * scene.components,
        )
        ray += native.CT_BATCH
    native.ct_tracer_close(&tracer)
    return tracer.status


def chord(Shape shape not None, Line line not None):
    """Return the integral of one shape along one line, at density 1."""
    cdef const ct_shape *only = &shape.native
    cdef double density = 1, length = 0
    cdef ct_scene scene = ct_scene(&only, 1, 1, &density, &density, NULL)
    if shape._values is None or not line.placed:
        raise ValueError("the shape or the line was never initialised")
    raise_for(trace_free_rays(&scene, &line.nearest.x, &line.direction.x, 1, &length))
    return length


@cython.final
cdef class Scene:
    """Shapes that all have `components` densities, added or replacing one another."""

    cdef ct_scene native
    cdef tuple shapes  # keeps native.shapes alive

    def __cinit__(self, tuple shapes not None, Py_ssize_t components, bint replace):
        cdef Py_ssize_t count = len(shapes), k, c
        cdef Shape shape
        cdef int nested
        check_range(0, components, 1 << 20)
        self.shapes = shapes
        self.native.count, self.native.components = count, components
        self.native.shapes = <const ct_shape **>allocate(count, sizeof(ct_shape *))
        self.native.densities = <double *>allocate(count * components, sizeof(double))
        for k in range(count):
            shape = shapes[k]
            if shape is None or shape._values is None:
                raise ValueError(f"shape {k} was never initialised")
            self.native.shapes[k] = &shape.native
            density = shape._density if isinstance(shape._density, tuple) else (shape._density,)
            check_range(0, components, len(density))
            for c in range(components):
                self.native.densities[k * components + c] = density[c]
        if not replace:
            self.native.contrasts = self.native.densities
            return
        self.native.partial = <char *>allocate(count, sizeof(char))
        self.native.contrasts = <double *>allocate(count * components, sizeof(double))
        with nogil:
            nested = native.ct_nest(&self.native)
        if not nested:
            raise MemoryError

    def __dealloc__(self):
        if self.native.contrasts != self.native.densities:
            PyMem_Free(self.native.contrasts)
        PyMem_Free(self.native.densities)
        PyMem_Free(self.native.partial)
        PyMem_Free(<void *>self.native.shapes)

    def survey(self):
        """Return the low and high corners around all the shapes, and the sums of their widths,
        of their widths squared and of their planes."""
        cdef vec3 low = native.v3(INFINITY, INFINITY, INFINITY), half, center
        cdef vec3 high = native.v3(-INFINITY, -INFINITY, -INFINITY)
        cdef double widths = 0, areas = 0
        cdef Py_ssize_t k, planes = 0
        for k in range(self.native.count):
            half, center = native.half_box(self.native.shapes[k]), self.native.shapes[k].center
            if self.native.shapes[k].endless:
                half.z = INFINITY
            low.x, high.x = fmin(low.x, center.x - half.x), fmax(high.x, center.x + half.x)
            low.y, high.y = fmin(low.y, center.y - half.y), fmax(high.y, center.y + half.y)
            low.z, high.z = fmin(low.z, center.z - half.z), fmax(high.z, center.z + half.z)
            widths += half.x + half.y
            areas += (half.x + half.y) * (half.x + half.y)
            planes += self.native.shapes[k].slab_count
        return (low.x, low.y, low.z), (high.x, high.y, high.z), widths, areas, planes

    def trace(self, Gantry gantry not None, views, rows, block, shift):
        """Fill `block`, of (views, rows, columns * components), with line integrals."""
        cdef Py_ssize_t view_start = views.start, view_stop = views.stop, view
        cdef Py_ssize_t row_start = rows.start, row_stop = rows.stop, row
        cdef Py_ssize_t itemsize = block.itemsize
        cdef Py_ssize_t width = gantry.native.columns * self.native.components
        cdef ct_shift moved = ct_shift(0, 0, 0, 0)
        cdef ct_tracer tracer
        cdef double[12] vectors
        cdef int level = active_level()
        moved.row, moved.column, moved.tube_row, moved.tube_column = shift
        check_range(view_start, view_stop, gantry._view_count)
        check_range(row_start, row_stop, gantry.native.rows)
        cdef char *out = <char *>array_data(
            block, (view_stop - view_start) * (row_stop - row_start) * width, itemsize, True
        )
        gantry.share_speeds()
        with nogil:
            native.ct_tracer_open(&tracer, &self.native, &gantry.native, moved, row_start, row_stop)
            for view in range(view_start, view_stop):
                if tracer.status != native.CT_OK:
                    break
                gantry.find_view(view, vectors)
                native.ct_tracer_begin_view(&tracer, vectors)
                row = row_start
                while row < row_stop:
                    row += native.trace_band(
                        level, &tracer, row, out + (row - row_start) * width * itemsize,
                        itemsize == 8,
                    )
                out += (row_stop - row_start) * width * itemsize
            native.ct_tracer_close(&tracer)
        raise_for(tracer.status)

    def integrate(self, points, directions, out):
        """Fill float64 `out`, of (rays, components), from (rays, 3) points and directions."""
        cdef Py_ssize_t count = len(points)
        cdef const double *p = <const double *>array_data(points, 3 * count, 8, False)
        cdef const double *d = <const double *>array_data(directions, 3 * count, 8, False)
        cdef double *values = <double *>array_data(out, count * self.native.components, 8, True)
        cdef int status
        with nogil:
            status = trace_free_rays(&self.native, p, d, count, values)
        raise_for(status)

    def rasterize(self, counts, samples, center, spacing, slices, rows, block):
        """Fill `block`, of (slices, rows, x * components). The grid's triples are (x, y, z)."""
        cdef ct_grid grid
        cdef ct_raster raster
        cdef Py_ssize_t slice_start = slices.start, slice_stop = slices.stop, index
        cdef Py_ssize_t row_start = rows.start, row_stop = rows.stop, row
        cdef Py_ssize_t itemsize = block.itemsize
        cdef int level = active_level(), opened
        grid.counts, grid.samples = counts, samples
        grid.center, grid.spacing = to_vec3(center), to_vec3(spacing)
        check_range(slice_start, slice_stop, grid.counts[2])
        check_range(row_start, row_stop, grid.counts[1])
        cdef Py_ssize_t width = grid.counts[0] * self.native.components
        cdef char *out = <char *>array_data(
            block, (slice_stop - slice_start) * (row_stop - row_start) * width, itemsize, True
        )
        with nogil:
            opened = native.ct_raster_open(
                &raster, &self.native, &grid, self.native.partial != NULL, row_start, row_stop
            )
            for index in range(slice_start, slice_stop if opened else slice_start):
                native.ct_raster_begin_slice(&raster, index)
                row = row_start
                while row < row_stop:
                    row += native.raster_band(
                        level, &raster, row, out + (row - row_start) * width * itemsize,
                        itemsize == 8,
                    )
                out += (row_stop - row_start) * width * itemsize
            native.ct_raster_close(&raster)
        if not opened:
            raise MemoryError("there is not enough memory to sample one row of the grid")
