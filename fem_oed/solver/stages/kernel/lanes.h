// The type `Lanes` is a SIMD vector, which holds one number for each of several cases.
// GCC and Clang give it the operators + - * /. This file has the rest of what a law may use.
#include <math.h>
#include <stdint.h>

// The vector must be as wide as a register. A wider one is split so badly that a scalar is faster.
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double Lanes __attribute__((vector_size(LANES * sizeof(double))));
typedef int64_t Bits __attribute__((vector_size(LANES * sizeof(double))));

#define INLINE static inline __attribute__((always_inline))

// Put the same number into every lane.
INLINE Lanes lanes_of(double number) { return number - (Lanes){0}; }

INLINE Lanes lanes_reciprocal(Lanes a) { return 1.0 / a; }

// A condition has all bits set in the lanes where it holds.
INLINE Lanes lanes_less(Lanes a, Lanes b) { return (Lanes)(a < b); }
INLINE Lanes lanes_less_equal(Lanes a, Lanes b) { return (Lanes)(a <= b); }
INLINE Lanes lanes_greater(Lanes a, Lanes b) { return (Lanes)(a > b); }
INLINE Lanes lanes_greater_equal(Lanes a, Lanes b) { return (Lanes)(a >= b); }
INLINE Lanes lanes_equal(Lanes a, Lanes b) { return (Lanes)(a == b); }
INLINE Lanes lanes_not_equal(Lanes a, Lanes b) { return (Lanes)(a != b); }
INLINE Lanes lanes_both(Lanes a, Lanes b) { return (Lanes)((Bits)a & (Bits)b); }
INLINE Lanes lanes_either(Lanes a, Lanes b) { return (Lanes)((Bits)a | (Bits)b); }
INLINE Lanes lanes_opposite(Lanes a) { return (Lanes) ~(Bits)a; }

// Take a in the lanes where the condition holds, and b in the others.
INLINE Lanes lanes_where(Lanes condition, Lanes a, Lanes b) {
  return lanes_either(lanes_both(condition, a), lanes_both(lanes_opposite(condition), b));
}

INLINE Lanes lanes_minimum(Lanes a, Lanes b) { return lanes_where(lanes_less(b, a), b, a); }
INLINE Lanes lanes_maximum(Lanes a, Lanes b) { return lanes_where(lanes_greater(b, a), b, a); }
INLINE Lanes lanes_absolute(Lanes a) { return (Lanes)((Bits)a & INT64_MAX); }

// Return the larger of a magnitude and the absolute value of a candidate, for a maximum norm.
// Doubles without a sign sort as their bits do. In that order NaN is the largest, so it is kept.
INLINE Lanes lanes_max_abs(Lanes magnitude, Lanes candidate) {
  const Lanes size = lanes_absolute(candidate);
  return lanes_where((Lanes)((Bits)size > (Bits)magnitude), size, magnitude);
}

// Define lanes_f by calling the C library's f on each lane.
#define LANE_BY_LANE(function)                        \
  static inline Lanes lanes_##function(Lanes a) {     \
    for (int lane = 0; lane < LANES; lane++) {        \
      a[lane] = function(a[lane]);                    \
    }                                                 \
    return a;                                         \
  }

LANE_BY_LANE(sqrt)
LANE_BY_LANE(tan)
LANE_BY_LANE(sinh)
LANE_BY_LANE(cosh)
LANE_BY_LANE(tanh)
LANE_BY_LANE(asin)
LANE_BY_LANE(acos)
LANE_BY_LANE(atan)
LANE_BY_LANE(erf)

#if defined(HAVE_LIBMVEC)

// glibc has SIMD versions of these functions. The x86-64 vector function ABI names them with a
// letter for the instruction set, and the number of lanes.
#if defined(__AVX512F__)
#define VECTOR_ABI "_ZGVeN8"
#elif defined(__AVX2__)
#define VECTOR_ABI "_ZGVdN4"
#elif defined(__AVX__)
#define VECTOR_ABI "_ZGVcN4"
#else
#define VECTOR_ABI "_ZGVbN2"
#endif
Lanes lanes_exp(Lanes) __asm__(VECTOR_ABI "v_exp");
Lanes lanes_log(Lanes) __asm__(VECTOR_ABI "v_log");
Lanes lanes_sin(Lanes) __asm__(VECTOR_ABI "v_sin");
Lanes lanes_cos(Lanes) __asm__(VECTOR_ABI "v_cos");
Lanes lanes_power(Lanes, Lanes) __asm__(VECTOR_ABI "vv_pow");

#else

LANE_BY_LANE(exp)
LANE_BY_LANE(log)
LANE_BY_LANE(sin)
LANE_BY_LANE(cos)

static inline Lanes lanes_power(Lanes base, Lanes exponent) {
  for (int lane = 0; lane < LANES; lane++) {
    base[lane] = pow(base[lane], exponent[lane]);
  }
  return base;
}

#endif
