#pragma once

#include <bit>
#include <cstdlib>
#include <cstring>
#include <random>
#include <string>

// A sanitizer makes every step several times slower, so a test of very many then takes a sample.
#ifdef _GLIBCXX_ASSERTIONS
constexpr bool kIsSanitized = true;
#else
constexpr bool kIsSanitized = false;
#endif

// Zero, unless the environment asks for other random choices than usual.
inline uint64_t base_seed() {
  const char* const text = std::getenv("SKERRY_SEED");
  return text != nullptr ? std::stoull(text) : 0;
}

// Seeded random choices, for runs that are too long for RapidCheck to generate step by step.
class Draws {
 public:
  explicit Draws(uint64_t seed) : engine_(seed + (base_seed() << 32)) {}

  size_t below(size_t end) { return engine_() % end; }
  size_t between(size_t least, size_t most) { return least + below(most - least + 1); }
  bool one_in(size_t count) { return below(count) == 0; }
  // Each power of two is about as likely as any other.
  size_t any_scale(size_t most) { return below(most + 1) >> below(std::bit_width(most) + 1); }

  std::string bytes(size_t count) {
    std::string text(count, '\0');
    char* const start = text.data();
    uint64_t state = engine_();
    // A word at a time, since tests draw gigabytes.
    for (size_t at = 0; at < count; at += sizeof state) {
      state = state * 6364136223846793005 + 1;
      const uint64_t word = state ^ (state >> 32);
      if (count - at >= sizeof word) {
        std::memcpy(start + at, &word, sizeof word);
      } else {
        std::memcpy(start + at, &word, count - at);
      }
    }
    return text;
  }

 private:
  std::mt19937_64 engine_;
};
