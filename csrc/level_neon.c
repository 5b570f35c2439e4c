/* The kernels for 64-bit ARM. */
#include "levels.h"

#ifdef CT_ARM
#define CT_NEON 1
#define CT_NAME(name) ct_##name##_neon
#include "all_kernels.h"
#endif
