#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace tap {

// Counts of some requests: of all that passed the tap, or of those on one key or prefix.
struct Counts {
  uint64_t count = 0;  // Requests of any kind.
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t sets = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;

  bool operator==(const Counts&) const = default;
};

// Names a field of Counts for the reports and the port's counters.
struct CountField {
  std::string_view name;
  uint64_t Counts::*member;
  std::string_view unit;
  std::string_view help;
};

// Add a new field at the end, so that the port's counters keep their values across an upgrade.
constexpr auto kCountFields = std::to_array<CountField>({
    {"count", &Counts::count, "requests", "Requests on keys or objects that passed the tap."},
    {"hits", &Counts::hits, "requests", "Reads that found their value."},
    {"misses", &Counts::misses, "requests", "Reads that found no value."},
    {"sets", &Counts::sets, "requests", "Requests that store a value."},
    {"bytes_read", &Counts::bytes_read, "bytes", "The values that reads found."},
    {"bytes_written", &Counts::bytes_written, "bytes", "The values that stores carried."},
});

inline void operator+=(Counts& sum, const Counts& more) {
  for (const CountField& field : kCountFields) sum.*field.member += more.*field.member;
}

}  // namespace tap
