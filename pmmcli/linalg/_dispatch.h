#pragma once
/* Compiles a function twice, and lets the loader pick the version that the processor can run. */

#if defined(__x86_64__) && defined(__GLIBC__) && __has_attribute(target_clones)
#define BEST_INSTRUCTIONS __attribute__((target_clones("fma", "default")))
#else
#define BEST_INSTRUCTIONS
#endif

#define ROLLED _Pragma("GCC unroll 1")
typedef double quad __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double)), may_alias));
