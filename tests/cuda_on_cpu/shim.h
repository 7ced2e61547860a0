// Enough of CUDA to run kernels whose threads do not talk to each other, one thread at a time.
#include <cmath>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
using std::ceil;
using std::exp;
using std::sqrt;

struct Dimension { unsigned x; };
static thread_local Dimension threadIdx, blockIdx, blockDim, gridDim;

inline float __int_as_float(int bits) {
  float value;
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

// The compiler itself reports each kernel's parameters, in NumPy's codes: "f8*" or "i8".
template <class T> std::string code() {
  using Value = std::remove_pointer_t<T>;
  return (std::is_floating_point_v<Value> ? "f" : "i") + std::to_string(sizeof(Value)) +
         (std::is_pointer_v<T> ? "* " : " ");
}

template <class... T> std::string signature(void (*)(T...)) { return (code<T>() + ...); }

template <class... T, std::size_t... I>
void call(void (*kernel)(T...), void** arguments, std::index_sequence<I...>) {
  kernel(*static_cast<T*>(arguments[I])...);
}

// Backwards, so that a kernel which relied on the order of its threads would fail.
template <class... T> void launch(void (*kernel)(T...), unsigned grid, unsigned block, void** arguments) {
  gridDim.x = grid;
  blockDim.x = block;
  for (blockIdx.x = grid; blockIdx.x--;)
    for (threadIdx.x = block; threadIdx.x--;) call(kernel, arguments, std::index_sequence_for<T...>{});
}

#define EXPORT(name)                                                            \
  extern "C" const char* signature_##name() {                                   \
    static std::string text = signature(name);                                  \
    return text.c_str();                                                        \
  }                                                                             \
  extern "C" void launch_##name(unsigned grid, unsigned block, void** arguments) { \
    launch(name, grid, block, arguments);                                       \
  }
