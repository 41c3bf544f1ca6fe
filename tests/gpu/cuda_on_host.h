// Enough of CUDA to run a .cu file on the host. Each lane of a warp is a coroutine, and all 32 meet at
// every shuffle. A bad address, undefined behaviour or a lane that misses a shuffle fails the launch.

#include <setjmp.h>
#include <signal.h>
#include <ucontext.h>

#include <cstring>
#include <functional>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__

struct Dimensions {
    unsigned x;
};
static Dimensions threadIdx, blockIdx, blockDim;

namespace host {

enum Failure { NONE, BAD_ACCESS, DIVERGED };
const int WARP = 32;
const int TRAPS[] = {SIGSEGV, SIGBUS, SIGILL, SIGTRAP};

struct Lane {
    ucontext_t context;
    bool is_done;
    unsigned long long offered;
    alignas(16) char stack[1 << 16];
};

static Lane lanes[WARP];
static unsigned long long exchanged[WARP];
static ucontext_t scheduler;
static sigjmp_buf escape;
static std::function<void()> kernel_call;

static void run_lane() {
    kernel_call();
    lanes[threadIdx.x % WARP].is_done = true;
}

static void run_warp(unsigned first_thread) {
    for (Lane& lane : lanes) {
        if (!lane.context.uc_link) getcontext(&lane.context);
        lane.context.uc_stack.ss_sp = lane.stack;
        lane.context.uc_stack.ss_size = sizeof lane.stack;
        lane.context.uc_link = &scheduler;
        lane.is_done = false;
        makecontext(&lane.context, run_lane, 0);
    }
    for (int num_done = 0; num_done < WARP;) {
        for (int lane = 0; lane < WARP; ++lane) {
            threadIdx.x = first_thread + lane;
            swapcontext(&scheduler, &lanes[lane].context);
            num_done += lanes[lane].is_done;
        }
        if (num_done % WARP) siglongjmp(escape, DIVERGED);
        for (int lane = 0; lane < WARP; ++lane) exchanged[lane] = lanes[lane].offered;
    }
}

static int run_grid(unsigned num_blocks, unsigned num_threads) {
    struct sigaction ours = {}, theirs[std::size(TRAPS)];
    ours.sa_handler = [](int) { siglongjmp(escape, BAD_ACCESS); };
    for (size_t trap = 0; trap < std::size(TRAPS); ++trap) sigaction(TRAPS[trap], &ours, &theirs[trap]);
    volatile Failure failure = NONE;
    switch (sigsetjmp(escape, 1)) {
        case NONE:
            blockDim.x = num_threads;
            // Backwards, as a GPU promises no order, and so that a store past a node's end is not covered up.
            for (blockIdx.x = num_blocks; blockIdx.x--;)
                for (unsigned warp = num_threads / WARP; warp--;) run_warp(warp * WARP);
            break;
        case DIVERGED:
            failure = DIVERGED;
            break;
        default:
            failure = BAD_ACCESS;
    }
    for (size_t trap = 0; trap < std::size(TRAPS); ++trap) sigaction(TRAPS[trap], &theirs[trap], nullptr);
    return failure;
}

// As in cuLaunchKernel, each argument is the address of bytes that are taken for the parameter's type.
template <class... Parameters, size_t... numbers>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<numbers...>) {
    kernel(*static_cast<Parameters*>(arguments[numbers])...);
}

template <class... Parameters>
int launch(void (*kernel)(Parameters...), unsigned num_blocks, unsigned num_threads, void** arguments) {
    kernel_call = [=] { call(kernel, arguments, std::index_sequence_for<Parameters...>{}); };
    return run_grid(num_blocks, num_threads);
}

// In NumPy's spelling: "i8", or "*u8" for a pointer. A struct is taken to be signed integers of one size.
template <class Type>
std::string type_name() {
    if constexpr (std::is_pointer_v<Type>) return "*" + type_name<std::remove_pointer_t<Type>>();
    return (std::is_floating_point_v<Type> ? "f" : std::is_unsigned_v<Type> ? "u" : "i") +
           std::to_string(alignof(Type));
}

template <class... Parameters>
std::string signature(void (*)(Parameters...)) {
    return ((type_name<Parameters>() + " ") + ...);
}

}  // namespace host

template <class Value>
Value __shfl_up_sync(unsigned mask, Value value, unsigned distance) {
    if (mask != 0xFFFFFFFFu) siglongjmp(host::escape, host::DIVERGED);
    const unsigned lane = threadIdx.x % host::WARP;
    std::memcpy(&host::lanes[lane].offered, &value, sizeof value);
    swapcontext(&host::lanes[lane].context, &host::scheduler);
    std::memcpy(&value, &host::exchanged[lane >= distance ? lane - distance : lane], sizeof value);
    return value;
}

#define EXPORT(kernel)                                                                          \
    extern "C" int launch_##kernel(unsigned num_blocks, unsigned num_threads, void** arguments) { \
        return host::launch(kernel, num_blocks, num_threads, arguments);                        \
    }                                                                                           \
    extern "C" const char* signature_##kernel() {                                               \
        static const std::string text = host::signature(kernel);                                \
        return text.c_str();                                                                    \
    }
