#include "peers/monitor/reserves.hpp"

#include "peers/common/bytes/escape.hpp"
#include "peers/common/items/topics.hpp"

namespace monitor {

std::vector<Reserve> reserves_in(std::string_view answer) {
  const items::Stats stats(answer);
  const std::string suffix = std::string(":") + kReserveFigures[0].name;
  std::vector<Reserve> reserves;
  for (const auto& [name, number] : stats.all()) {
    if (!name.ends_with(suffix)) continue;
    const std::string prefix = name.substr(0, name.size() - suffix.size());
    Reserve& reserve = reserves.emplace_back();
    reserve.prefix = bytes::percent_encoded(
        prefix, [](unsigned char c) { return c > ' ' && c < 0x7f && c != '%'; });
    for (size_t i = 0; i < kReserveFigures.size(); ++i)
      reserve.figures[i] = stats[prefix + ':' + kReserveFigures[i].name];
  }
  return reserves;
}

}  // namespace monitor
