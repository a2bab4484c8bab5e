#include "peers/common/items/topics.hpp"

#include <sys/resource.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/bytes/layout.hpp"

namespace items {

std::string topic_with(std::string_view name, uint64_t number) {
  return std::string(name) + " " + std::to_string(number);
}

std::optional<uint64_t> number_in(std::string_view topic, std::string_view name) {
  if (topic.substr(0, topic.find(' ')) != name) return std::nullopt;
  return bytes::parse_unsigned(topic.substr(name.size()));
}

Stats::Stats(std::string_view text) {
  while (!text.empty()) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    const std::string_view name = line.substr(0, line.find(' '));
    if (const std::optional<uint64_t> number = number_in(line, name)) set(name, *number);
  }
}

void Stats::add_own_cpu_time() {
  const auto microseconds = [](timeval time) {
    return static_cast<uint64_t>(time.tv_sec * 1'000'000 + time.tv_usec);
  };
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  set("user_us", microseconds(usage.ru_utime));
  set("system_us", microseconds(usage.ru_stime));
}

uint64_t Stats::operator[](std::string_view name) const {
  const auto found = numbers_.find(name);
  return found == numbers_.end() ? 0 : found->second;
}

std::string Stats::text() const {
  std::string text;
  for (const auto& [name, number] : numbers_) text += topic_with(name, number) + "\n";
  return text;
}

bool ScanPage::add(const ScannedItem& item, std::string_view key) {
  if (used_ + sizeof item + key.size() + sizeof(uint64_t) > room_.size()) return false;
  append(bytes::bytes_of(item));
  append(key);
  return true;
}

std::string_view ScanPage::finish(uint64_t next_cursor) {
  append(bytes::bytes_of(next_cursor));
  return {room_.data(), used_};
}

uint64_t ScanPage::read(std::string_view page,
                        const std::function<void(const ScannedItem&, std::string_view)>& visit) {
  while (page.size() >= sizeof(ScannedItem)) {
    const auto item = bytes::read<ScannedItem>(page);
    const std::string_view key = page.substr(sizeof item, item.key_size);
    visit(item, key);
    page.remove_prefix(sizeof item + key.size());
  }
  return page.size() == sizeof(uint64_t) ? bytes::read<uint64_t>(page) : 0;
}

std::string ScanPage::amended(std::string_view page,
                              const std::function<void(ScannedItem&, std::string_view)>& amend) {
  std::string bytes(page);
  if (page.size() < sizeof(uint64_t)) return bytes;
  ScanPage copy(bytes);
  const uint64_t cursor = read(page, [&](ScannedItem item, std::string_view key) {
    amend(item, key);
    copy.add(item, key);
  });
  return std::string(copy.finish(cursor));
}

}  // namespace items
