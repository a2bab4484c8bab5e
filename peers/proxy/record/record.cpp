#include "peers/proxy/record/record.hpp"

#include <unordered_set>

#include <fmt/format.h>

#include "xseg/segment.hpp"
#include "xtypes/commit.hpp"

namespace proxy {
namespace {

using xtypes::commit;

std::string_view address_in(const BackendRecord& backend) { return backend.address.view(); }

}  // namespace

Record::Record(std::span<std::byte> memory, BackendList list,
               const std::vector<std::string>& addresses, uint64_t segment)
    : header_(*reinterpret_cast<RecordHeader*>(memory.data())),
      invalidations_(header_.backends, pages_in(memory)) {
  read_lists();
  recover_intents();
  assign_ids(addresses);
  for (BackendList::Member& member : list.members) member.backend = listed_[member.backend];
  const Placement placement(std::move(list));
  const bool has_new_backend =
      std::ranges::any_of(listed_, [&](BackendId id) { return header_.backends[id].since == 0; });
  if (lists_.empty() || has_new_backend || lists_.front().placement.list() != placement.list()) {
    is_new_list_ = !lists_.empty();
    // After a restart of the whole server, the list may name unrelated backends, which must not be
    // flushed.
    if (is_new_list_ && header_.segment == segment) invalidate_moved_keys(placement);
    make_current(placement.list());
    read_lists();
  }
  commit(header_.segment, segment);
}

std::string Record::key_of(std::string_view address) {
  constexpr size_t kRoom = sizeof BackendRecord::address.bytes;
  if (address.size() <= kRoom) return std::string(address);
  return fmt::format("{}#{:016x}", address.substr(0, kRoom - 17), xseg::hash_key(address, 0));
}

void Record::register_address(RecordHeader& header, std::string_view location,
                              std::string_view address) {
  const auto find = [&](std::string_view text) {
    return std::ranges::find(header.backends, key_of(text), address_in);
  };
  auto* const backend = find(location);
  auto* const earlier = find(address);
  if (backend == header.backends.end() || backend == earlier) return;
  if (earlier != header.backends.end()) {
    commit(backend->flush, PendingFlush::kRequired);
    commit(earlier->since, 0);
    commit(earlier->address.size, 0);
  }
  backend->address.assign(key_of(address));
}

std::string Record::last_address_of(const RecordHeader& header, uint64_t segment,
                                    std::string_view name) {
  const ListRecord& last = *std::ranges::max_element(header.lists, {}, &ListRecord::serial);
  if (last.serial == 0 || header.segment != segment) return {};
  for (const BackendList::Member& member : last.read().members) {
    if (member.name == name) return std::string(header.backends[member.backend].address.view());
  }
  return {};
}

void Record::order_flush() {
  for (BackendId id = 0; id <= RecordHeader::kUnlisted; ++id) {
    BackendRecord& backend = header_.backends[id];
    if (std::ranges::count(listed_, id) == 0) {
      if (backend.since != 0 || id == RecordHeader::kUnlisted) invalidations_.require_flush(id);
    } else if (backend.flush == PendingFlush::kNone) {
      commit(backend.flush, PendingFlush::kRequested);
    }
  }
  commit(header_.flush_at, xseg::kNever);
}

void Record::note_flushed(BackendId backend) {
  commit(header_.backends[backend].since, serial_);
  commit(header_.backends[backend].flush, PendingFlush::kNone);
}

bool Record::is_needed() const {
  const auto is_behind = [&](BackendId id) {
    const BackendRecord& backend = header_.backends[id];
    return invalidations_.pages_of(id) != 0 || backend.flush != PendingFlush::kNone ||
           std::ranges::max(backend.ports) != 0;
  };
  return lists_.size() > 1 || header_.flush_at != xseg::kNever ||
         std::ranges::any_of(listed_, is_behind) ||
         std::ranges::any_of(header_.intents, &WriteIntent::key_size);
}

void Record::read_lists() {
  std::vector<const ListRecord*> records;
  for (const ListRecord& record : header_.lists) {
    if (record.serial != 0) records.push_back(&record);
  }
  std::ranges::sort(records, std::greater(), &ListRecord::serial);
  serial_ = records.empty() ? 0 : records.front()->serial;
  lists_.clear();
  for (const ListRecord* const record : records) {
    KnownList list{Placement(record->read()), {}};
    for (const BackendList::Member& member : list.placement.list().members) {
      const uint32_t since = header_.backends[member.backend].since;
      list.may_hold_keys[member.backend] = since != 0 && since <= record->serial;
    }
    if (lists_.empty() || list.may_hold_keys.any()) lists_.push_back(std::move(list));
  }
}

// Turns the write intents that a dead run left into invalidations.
void Record::recover_intents() {
  for (WriteIntent& intent : header_.intents) {
    if (intent.key_size == 0) continue;
    const std::string_view key(intent.key.data(), intent.key_size);
    for (const BackendId backend : holders(key)) {
      if (backend != intent.leader) invalidations_.add(backend, key);
    }
    commit(intent.key_size, 0);
  }
}

// Finds or makes the entry of each address. If the table is full, it reuses the entry of an
// unlisted backend, which counts as never listed if it comes back.
void Record::assign_ids(const std::vector<std::string>& addresses) {
  const std::span backends = std::span(header_.backends).first(kKnownBackends);
  const std::unordered_set<std::string_view> wanted(addresses.begin(), addresses.end());
  for (const std::string& address : addresses) {
    auto found = std::ranges::find(backends, address, address_in);
    if (found == backends.end()) {
      found = std::ranges::min_element(backends, {}, [&](const BackendRecord& backend) {
        return wanted.contains(address_in(backend)) ? UINT32_MAX : backend.since;
      });
      commit(found->since, 0);
      *found = {};
      found->address.assign(address);
    }
    listed_.push_back(static_cast<BackendId>(found - backends.begin()));
  }
}

// Invalidates the written keys that a new list moves to another backend. That backend may have
// older values of them from before the record began.
void Record::invalidate_moved_keys(const Placement& placement) {
  const bool has_overflowed =
      header_.backends[RecordHeader::kUnlisted].flush == PendingFlush::kRequired;
  for (const BackendId id : listed_) {
    if (has_overflowed && header_.backends[id].since == 0) invalidations_.require_flush(id);
  }
  for (const std::string& key : invalidations_.all_keys(RecordHeader::kUnlisted)) {
    const Holders before = holders(key);
    for (const BackendId id : placement.holders(key)) {
      if (!before.has(id) || header_.backends[id].since == 0) invalidations_.add(id, key);
    }
  }
}

void Record::make_current(const BackendList& list) {
  const uint32_t serial = serial_ + 1;
  auto* record = std::ranges::find_if(header_.lists, [&](const ListRecord& snapshot) {
    return snapshot.serial != 0 && snapshot.read() == list;
  });
  if (record == header_.lists.end()) {
    record = std::ranges::min_element(header_.lists, {}, &ListRecord::serial);
    forget(*record);
    record->write(list);
  }
  commit(record->serial, serial);
  for (const BackendId id : listed_) {
    if (header_.backends[id].since == 0) commit(header_.backends[id].since, serial);
  }
}

// Frees a list's entry. Backends that may still hold keys from that list must be flushed.
void Record::forget(ListRecord& list) {
  if (list.serial == 0) return;
  for (const ListRecord::Member& member : std::span(list.members).first(list.size)) {
    const uint32_t since = header_.backends[member.backend].since;
    if (since != 0 && since <= list.serial) invalidations_.require_flush(member.backend);
  }
  commit(list.serial, 0);
}

}  // namespace proxy
