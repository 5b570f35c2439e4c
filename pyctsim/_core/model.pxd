from pyctsim._core.native cimport ct_gantry, ct_shape, vec3


cdef class Line:
    cdef vec3 nearest, direction
    cdef bint placed


cdef class Shape:
    cdef ct_shape native
    cdef readonly tuple _values, _cuts
    cdef readonly object _density

    cdef int add_planes(self, planes) except -1


cdef class Gantry:
    cdef ct_gantry native
    cdef readonly object _vectors


cdef vec3 to_vec3(object values) except *
