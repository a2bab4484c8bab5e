#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace xtypes {

// Copies bytes to memory that will not be read soon, with non-temporal stores where there are any.
// Those do not load the old contents first, which halves the time. The constructor and destructor
// fence, so the copies are ordered with earlier and later stores.
class NonTemporalCopy {
 public:
  NonTemporalCopy() { fence(); }
  NonTemporalCopy(const NonTemporalCopy&) = delete;
  NonTemporalCopy& operator=(const NonTemporalCopy&) = delete;
  ~NonTemporalCopy() { fence(); }

  void operator()(char* to, const char* from, size_t size) const {
    size_t done = std::min(size, -reinterpret_cast<uintptr_t>(to) % 64);
    std::memcpy(to, from, done);
#ifdef __SSE2__
    for (const size_t end = size - (size - done) % 64; done != end; done += sizeof(__m128i)) {
      _mm_stream_si128(reinterpret_cast<__m128i*>(to + done),
                       _mm_loadu_si128(reinterpret_cast<const __m128i*>(from + done)));
    }
#endif
    std::memcpy(to + done, from + done, size - done);
  }

 private:
  static void fence() {
#ifdef __SSE2__
    _mm_sfence();
#endif
  }
};

}  // namespace xtypes
