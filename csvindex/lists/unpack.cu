// Decodes SCARY and SCARY+ lists: a warp for each block of 32, a lane for each value.
// packing/pfor.py specifies a block's bytes, and lists/gpu.py launches these kernels.
// Nothing is included, so that NVRTC compiles this file alone.

typedef unsigned long long Word;

const int LANES = 32;
const int LANE_BITS = 5;
const unsigned ALL_LANES = 0xFFFFFFFFu;
const int LONG_HEADER = 0x1F;

// Neighbouring blocks of one list.
struct Piece {
    long long first_warp;   // Ascends from piece to piece, from 0.
    long long first_block;
    long long num_values;   // From the first block to the end of the list.
    long long target;       // The first value's index in the window. It is negative if it lies before it.
};

// One warp's work.
struct Node {
    long long block;
    long long target;
    int num_values;
};

// Up to 64 bits from any bit position. Loads must be aligned, so this takes two, and `words` is padded.
__device__ inline Word bits_at(const Word* words, long long first_bit, int width) {
    const int shift = first_bit & 63;
    const Word* pair = words + (first_bit >> 6);
    const Word bits = pair[0] >> shift | pair[1] << 1 << (63 - shift);
    return width == 64 ? bits : bits & ((Word(1) << width) - 1);
}

// This lane's value in the block of `count` values at byte `position`, or 0 if it has none.
__device__ inline Word lane_value(const Word* words, long long position, int count, int lane) {
    if (lane >= count) return 0;
    const Word header = bits_at(words, 8 * position, 32);
    const bool is_long = (header & 0xFF) == LONG_HEADER;
    const int width = is_long ? header >> 8 & 0xFF : header & 31;
    const int num_exceptions = is_long ? header >> 16 & 0xFF : header >> 5 & 3;
    const int exception_bits = 8 * (is_long ? header >> 24 : (header >> 7 & 1) + 1);
    const long long packed = 8 * (position + (is_long ? 4 : 1));
    const long long exceptions = packed + (count * width + 7) / 8 * 8;

    Word value = bits_at(words, packed + lane * width, width);
    // There are few exceptions, and all lanes read the same one, which costs the warp a single load.
    for (int number = 0; number < num_exceptions; ++number) {
        const Word exception = bits_at(words, exceptions + number * exception_bits, exception_bits);
        if (int(exception & (LANES - 1)) == lane) value |= exception >> LANE_BITS << width;
    }
    return value;
}

// The sum of this lane's value and those of the lanes before it. All 32 lanes must call it.
__device__ inline Word running_sum(Word value, int lane) {
    for (int distance = 1; distance < LANES; distance *= 2) {
        const Word before = __shfl_up_sync(ALL_LANES, value, distance);
        if (lane >= distance) value += before;
    }
    return value;
}

__device__ inline long long warp_number() {
    return ((long long)blockIdx.x * blockDim.x + threadIdx.x) / LANES;
}

__device__ inline Node find_node(const Piece* pieces, long long num_pieces, long long warp, int node_values) {
    long long low = 0, high = num_pieces;
    while (high - low > 1) {
        const long long middle = (low + high) / 2;
        if (pieces[middle].first_warp <= warp) low = middle;
        else high = middle;
    }
    const Piece piece = pieces[low];
    const long long rank = warp - piece.first_warp;
    const long long num_left = piece.num_values - rank * node_values;
    const int num_values = num_left < node_values ? num_left : node_values;
    return Node{piece.first_block + rank, piece.target + rank * node_values, num_values};
}

// A node may straddle two windows. It is then decoded for both, and each keeps its own part.
__device__ inline void store(long long* window, long long window_size, long long target, Word value) {
    if (target >= 0 && target < window_size) window[target] = value;
}

extern "C" __global__ void unpack_scary(
    const Word* __restrict__ words, const long long* __restrict__ positions,
    const Piece* __restrict__ pieces, long long num_pieces, long long num_warps,
    long long* __restrict__ window, long long window_size
) {
    const long long warp = warp_number();
    if (warp >= num_warps) return;
    const int lane = threadIdx.x % LANES;
    const Node node = find_node(pieces, num_pieces, warp, LANES);
    const Word offset = lane_value(words, positions[node.block], node.num_values, lane);
    if (lane < node.num_values) store(window, window_size, node.target + lane, offset);
}

extern "C" __global__ void unpack_scary_plus(
    const Word* __restrict__ words, const long long* __restrict__ positions, const long long* __restrict__ bases,
    const Piece* __restrict__ pieces, long long num_pieces, long long num_warps,
    long long* __restrict__ window, long long window_size
) {
    const long long warp = warp_number();
    if (warp >= num_warps) return;
    const int lane = threadIdx.x % LANES;
    const Node node = find_node(pieces, num_pieces, warp, 1 + LANES);
    const int num_gaps = node.num_values - 1;
    const Word base = bases[node.block];
    const Word offset = base + running_sum(lane_value(words, positions[node.block], num_gaps, lane), lane);
    if (lane == 0) store(window, window_size, node.target, base);
    if (lane < num_gaps) store(window, window_size, node.target + 1 + lane, offset);
}
