// What a translated module starts with. Every register is a u64 that holds a value's bits.
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

#define INLINE static inline __attribute__((always_inline))
#define CASTS(real, whole)                                                                \
    INLINE real as_##real(u64 bits) { return (union { whole a; real b; }){bits}.b; }      \
    INLINE u64 bits_##real(real value) { return (union { real a; whole b; }){value}.b; }
CASTS(f16, u16)
CASTS(f32, u32)
CASTS(f64, u64)

// The bits of a float, with a subnormal one flushed to zero.
INLINE u64 flushed(u64 bits) { return bits & 0x7f800000 ? bits : bits & 0x80000000; }

// From threads.cpp.
extern u32 thread_index, block_size, block_index, grid_size;
extern u8 shared_memory[];
void block_barrier(void);
const u64* warp_exchange(u64 value);

static u64 carry;  // between the steps of a wide addition, which no barrier separates

INLINE u32 ballot(u64 vote) {
    const u64* votes = warp_exchange(vote);
    u32 mask = 0;
    for (int lane = 0; lane < 32; lane++) mask |= (u32)(votes[lane] & 1) << lane;
    return mask;
}

INLINE u64 reversed_bits(u64 value, int width) {
    u64 out = 0;
    for (int bit = 0; bit < width; bit++) out = out << 1 | (value >> bit & 1);
    return out;
}

// Each 4 bits of `selector` pick one of 8 bytes, or with their top bit set, that byte's sign.
INLINE u32 picked_bytes(u64 bytes, u32 selector) {
    u32 out = 0;
    for (int place = 0; place < 4; place++, selector >>= 4) {
        s8 byte = bytes >> 8 * (selector & 7);
        out |= (u32)(u8)(selector & 8 ? byte >> 7 : byte) << 8 * place;
    }
    return out;
}

INLINE f32 rounded_down(f64 exact) {
    f32 nearest = exact;
    return nearest > exact ? __builtin_nextafterf(nearest, -__builtin_inff()) : nearest;
}
