#pragma once

// Reads cached's answer to items::kReservesTopic.

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace monitor {

struct ReserveFigure {
  const char* name;
  const char* help;
  bool is_counter = false;
};

constexpr auto kReserveFigures = std::to_array<ReserveFigure>({
    {"reserved_bytes", "The memory that --reserve keeps for the prefix."},
    {"used_bytes", "The memory that the prefix's items take, which may exceed its reserve."},
    {"items", "The prefix's items in memory."},
    {"evictions", "Live items of the prefix that were evicted from memory.", true},
});

struct Reserve {
  std::string prefix;  // With "%" and any byte that is not printable ASCII percent-encoded.
  std::array<uint64_t, kReserveFigures.size()> figures{};
};

std::vector<Reserve> reserves_in(std::string_view answer);

}  // namespace monitor
