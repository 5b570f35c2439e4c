cdef int active_level() noexcept nogil
