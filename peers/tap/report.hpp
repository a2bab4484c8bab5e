#pragma once

#include <span>
#include <string>
#include <vector>

#include "peers/tap/traffic.hpp"

namespace tap {

struct Row {
  std::string name;  // Printable ASCII: any other byte, a space or a "%" is percent-encoded.
  Tally tally;
  uint64_t error = 0;  // The true count is at least the tally's, and at most this much more.
};

struct Report {
  static constexpr int kVersion = 1;

  // The `top` keys and prefixes of all threads together, most requests first.
  static Report of(std::span<const Traffic> threads, size_t top, double seconds);

  // Neither ends in a newline, and the JSON has none.
  std::string json() const;
  std::string text() const;

  double seconds = 0;
  Tally total;
  std::vector<Row> hot_keys;
  // They end with "(none)" for keys with no delimiter and "(other)" for all that no row has
  // counted, if there are any such. So they add up to the total.
  std::vector<Row> prefixes;
};

}  // namespace tap
