#include "peers/proxy/dumps/dump_table.hpp"

#include <random>

namespace proxy {
namespace {

using xseg::Result;

constexpr ptrdiff_t kMaxDumps = 16;
constexpr xseg::Seconds kIdleTimeout = 600;
constexpr xseg::Seconds kIdleTimeoutWhenFull = 5;

Result error_in(std::span<char> room, const std::string& line) {
  return {.status = xseg::Status::kServerError,
          .value = {room.data(), line.copy(room.data(), room.size())}};
}

}  // namespace

DumpTable::DumpTable(const BackendSet& backends)
    : backends_(backends), last_cursor_(uint64_t{std::random_device()()} << 31) {}

Result DumpTable::start(std::optional<uint64_t> most_cold, std::span<char> room,
                        xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  if (!make_space(now)) return error_in(room, "BUSY currently processing crawler request");
  try {
    entries_.push_back({++last_cursor_, now, std::make_unique<Dump>(backends_, now, most_cold)});
  } catch (const std::system_error& error) {
    return error_in(room, std::string("SERVER_ERROR cannot start a thread: ") + error.what());
  }
  return {.status = xseg::Status::kOk, .value = items::ScanPage(room).finish(last_cursor_)};
}

Result DumpTable::next_page(uint64_t cursor, std::span<char> room, xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  const auto entry = std::ranges::find(entries_, cursor, &Entry::cursor);
  if (entry == entries_.end()) {
    return error_in(room,
                    "SERVER_ERROR the dump was not read for too long, or the proxy was replaced");
  }
  items::ScanPage page(room);
  try {
    entry->cursor = entry->dump->fill(page) ? ++last_cursor_ : 0;
  } catch (const xseg::Error& error) {
    retire(*entry);
    return error_in(room, std::string("SERVER_ERROR ") + error.what());
  }
  entry->last_asked = now;
  return {.status = xseg::Status::kOk, .value = page.finish(entry->cursor)};
}

bool DumpTable::has_page_ready(uint64_t cursor) {
  const std::lock_guard lock(mutex_);
  const auto entry = std::ranges::find(entries_, cursor, &Entry::cursor);
  return entry == entries_.end() || entry->dump->has_page_ready();
}

void DumpTable::expire_idle(xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  for (Entry& entry : entries_) {
    if (entry.last_asked + kIdleTimeout < now) retire(entry);
  }
  entries_.remove_if(std::mem_fn(&Entry::is_finished));
}

// Returns whether another dump may start. If the table is full, it cancels the idlest dump, unless
// that one was read recently.
bool DumpTable::make_space(xseg::Seconds now) {
  entries_.remove_if(std::mem_fn(&Entry::is_finished));
  if (std::ranges::count_if(entries_, &Entry::cursor) < kMaxDumps) return true;
  Entry& idlest = *std::ranges::min_element(entries_, {}, [](const Entry& entry) {
    return std::pair(entry.cursor == 0, entry.last_asked);
  });
  if (idlest.last_asked + kIdleTimeoutWhenFull > now) return false;
  retire(idlest);
  return true;
}

void DumpTable::retire(Entry& entry) {
  entry.cursor = 0;
  entry.dump->cancel();
}

}  // namespace proxy
