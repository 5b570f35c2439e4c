/* Every kernel body. Each level_*.c includes this once, for its instruction set. */
#include "vector.h"

#include "backproject_kernel.h"
#include "detect_kernel.h"
#include "raster_kernel.h"
#include "trace_kernel.h"
