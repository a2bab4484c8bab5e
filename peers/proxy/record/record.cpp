#include "peers/proxy/record/record.hpp"

#include <random>

#include <fmt/format.h>

#include "xseg/segment.hpp"
#include "xtypes/commit.hpp"

namespace proxy {

using xtypes::commit;

Record::Record(std::span<std::byte> memory, uint64_t segment)
    : header_(*reinterpret_cast<RecordHeader*>(memory.data())),
      invalidations_(header_.backends, pages_in(memory)),
      is_from_this_segment_(header_.segment == segment) {
  std::random_device random;
  if (header_.proxy == 0) commit(header_.proxy, uint64_t{random()} << 21 ^ random());
  if (!is_from_this_segment_) commit(header_.lease_end_ns, 0);
  commit(header_.segment, segment);
}

std::string Record::key_of(std::string_view name) {
  constexpr size_t kRoom = sizeof BackendRecord::name.bytes;
  if (name.size() <= kRoom) return std::string(name);
  return fmt::format("{}#{:016x}", name.substr(0, kRoom - 17), xseg::hash_key(name, 0));
}

BackendId Record::id_of(std::string_view name, const std::function<bool(BackendId)>& may_take) {
  const std::string key = key_of(name);
  for (BackendId id = 0; id < kKnownBackends; ++id) {
    if (header_.backends[id].name.view() == key) return id;
  }
  BackendId id = 0;
  while (header_.backends.at(id).name.size != 0 || !may_take(id)) ++id;
  BackendRecord& backend = header_.backends[id];
  backend = {};
  key.copy(backend.name.bytes.data(), key.size());
  commit(backend.name.size, static_cast<uint8_t>(key.size()));
  return id;
}

void Record::forget(BackendId backend) {
  invalidations_.require_flush(backend);  // This frees its pages.
  commit(header_.backends[backend].name.size, 0);
}

std::string_view Record::saved_state() const {
  const SavedState& saved = header_.states[header_.saved_copy % 2];
  return {saved.text.data(), std::min<size_t>(saved.size, saved.text.size())};
}

void Record::save_state(std::string_view text) {
  const uint32_t other = (header_.saved_copy + 1) % 2;
  SavedState& saved = header_.states[other];
  if (text.size() > saved.text.size()) {
    text = {};
    commit(header_.lease_end_ns, 0);
  }
  saved.size = static_cast<uint32_t>(text.copy(saved.text.data(), text.size()));
  commit(header_.saved_copy, other);
}

void Record::save_lease(int64_t end_ns) {
  commit(header_.lease_end_ns, saved_state().empty() ? 0 : end_ns);
}

void Record::recover_intents(
    const std::function<std::vector<BackendId>(std::string_view)>& holders_of) {
  for (WriteIntent& intent : header_.intents) {
    if (intent.key_size == 0) continue;
    const std::string_view key(intent.key.data(), intent.key_size);
    for (const BackendId backend : holders_of(key)) {
      if (backend != intent.leader) invalidations_.add(backend, key);
    }
    commit(intent.key_size, 0);
  }
}

bool Record::is_behind(BackendId backend) const {
  return invalidations_.pages_of(backend) != 0 ||
         header_.backends[backend].flush != PendingFlush::kNone;
}

}  // namespace proxy
