#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace tap {

// What some requests added up to.
struct Tally {
  uint64_t count = 0;  // Of requests of any kind.
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t sets = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;

  bool operator==(const Tally&) const = default;
  Tally& operator+=(const Tally& other);
  Tally& operator-=(const Tally& other);
};

struct TallyField {
  std::string_view name;
  uint64_t Tally::*member;
  std::string_view unit;
  std::string_view help;
};

// These are the port's counters too, so new ones go at the end.
constexpr auto kTallyFields = std::to_array<TallyField>({
    {"count", &Tally::count, "requests", "Requests on keys or objects that passed the tap."},
    {"hits", &Tally::hits, "requests", "Reads that found their value."},
    {"misses", &Tally::misses, "requests", "Reads that found no value."},
    {"sets", &Tally::sets, "requests", "Requests that store a value."},
    {"bytes_read", &Tally::bytes_read, "bytes", "The values that reads found."},
    {"bytes_written", &Tally::bytes_written, "bytes", "The values that stores carried."},
});

inline Tally& Tally::operator+=(const Tally& other) {
  for (const TallyField& field : kTallyFields) this->*field.member += other.*field.member;
  return *this;
}

inline Tally& Tally::operator-=(const Tally& other) {
  for (const TallyField& field : kTallyFields) this->*field.member -= other.*field.member;
  return *this;
}

}  // namespace tap
