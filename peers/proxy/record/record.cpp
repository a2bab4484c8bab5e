#include "peers/proxy/record/record.hpp"

#include <unordered_set>

#include <fmt/format.h>

#include "xseg/segment.hpp"
#include "xtypes/commit.hpp"

namespace proxy {
namespace {

using xtypes::commit;

std::string_view address_in(const ServerRecord& server) { return server.address.view(); }

}  // namespace

Record::Record(std::span<std::byte> memory, ServerList list,
               const std::vector<std::string>& addresses, uint64_t segment)
    : header_(*reinterpret_cast<RecordHeader*>(memory.data())),
      debts_(header_.servers, pages_in(memory)) {
  read_lists();
  settle_notes();
  enlist(addresses);
  for (ServerList::Member& member : list.members) member.server = listed_[member.server];
  const Placement placement(std::move(list));
  const bool has_newcomer =
      std::ranges::any_of(listed_, [&](ServerId id) { return header_.servers[id].since == 0; });
  if (lists_.empty() || has_newcomer || lists_.front().placement.list() != placement.list()) {
    is_new_list_ = !lists_.empty();
    // A new start may be before another fleet altogether, which must not be flushed.
    if (is_new_list_ && header_.segment == segment) charge_gains(placement);
    put_in_force(placement.list());
    read_lists();
  }
  commit(header_.segment, segment);
}

std::string Record::key_of(std::string_view address) {
  constexpr size_t kRoom = sizeof ServerRecord::address.bytes;
  if (address.size() <= kRoom) return std::string(address);
  return fmt::format("{}#{:016x}", address.substr(0, kRoom - 17), xseg::hash_key(address, 0));
}

void Record::note_address(RecordHeader& header, std::string_view place, std::string_view address) {
  const auto find = [&](std::string_view text) {
    return std::ranges::find(header.servers, key_of(text), address_in);
  };
  auto* const server = find(place);
  auto* const earlier = find(address);
  if (server == header.servers.end() || server == earlier) return;
  if (earlier != header.servers.end()) {
    commit(server->flush, FlushDebt::kRequired);
    commit(earlier->since, 0);
    commit(earlier->address.size, 0);
  }
  server->address.assign(key_of(address));
}

std::string Record::last_address_of(std::span<const std::byte> memory, uint64_t segment,
                                    std::string_view name) {
  const auto& header = *reinterpret_cast<const RecordHeader*>(memory.data());
  const ListRecord& last = *std::ranges::max_element(header.lists, {}, &ListRecord::serial);
  if (last.serial == 0 || header.segment != segment) return {};
  for (const ServerList::Member& member : last.read().members) {
    if (member.name == name) return std::string(header.servers[member.server].address.view());
  }
  return {};
}

void Record::order_flush() {
  for (ServerId id = 0; id <= RecordHeader::kStrangers; ++id) {
    ServerRecord& server = header_.servers[id];
    if (std::ranges::count(listed_, id) == 0) {
      if (server.since != 0 || id == RecordHeader::kStrangers) debts_.require_flush(id);
    } else if (server.flush == FlushDebt::kNone) {
      commit(server.flush, FlushDebt::kAsked);
    }
  }
  commit(header_.flush_at, xseg::kNever);
}

void Record::note_flushed(ServerId server) {
  commit(header_.servers[server].since, serial_);
  commit(header_.servers[server].flush, FlushDebt::kNone);
}

bool Record::is_needed() const {
  const auto is_behind = [&](ServerId id) {
    const ServerRecord& server = header_.servers[id];
    return debts_.pages_of(id) != 0 || server.flush != FlushDebt::kNone ||
           std::ranges::max(server.ports) != 0;
  };
  return lists_.size() > 1 || header_.flush_at != xseg::kNever ||
         std::ranges::any_of(listed_, is_behind) ||
         std::ranges::any_of(header_.notes, &WriteNote::key_size);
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
    for (const ServerList::Member& member : list.placement.list().members) {
      const uint32_t since = header_.servers[member.server].since;
      list.counts_for[member.server] = since != 0 && since <= record->serial;
    }
    if (lists_.empty() || list.counts_for.any()) lists_.push_back(std::move(list));
  }
}

void Record::settle_notes() {
  for (WriteNote& note : header_.notes) {
    if (note.key_size == 0) continue;
    const std::string_view key(note.key.data(), note.key_size);
    for (const ServerId server : holders(key)) {
      if (server != note.leader) debts_.add(server, key);
    }
    commit(note.key_size, 0);
  }
}

// A server that is forgotten to make room is a stranger if it ever comes back.
void Record::enlist(const std::vector<std::string>& addresses) {
  const std::span servers = std::span(header_.servers).first(kKnownServers);
  const std::unordered_set<std::string_view> wanted(addresses.begin(), addresses.end());
  for (const std::string& address : addresses) {
    auto found = std::ranges::find(servers, address, address_in);
    if (found == servers.end()) {
      found = std::ranges::min_element(servers, {}, [&](const ServerRecord& server) {
        return wanted.contains(address_in(server)) ? UINT32_MAX : server.since;
      });
      commit(found->since, 0);
      *found = {};
      found->address.assign(address);
    }
    listed_.push_back(static_cast<ServerId>(found - servers.begin()));
  }
}

// What a server holds from before the record began may be older than a write since.
void Record::charge_gains(const Placement& placement) {
  const bool has_overflowed =
      header_.servers[RecordHeader::kStrangers].flush == FlushDebt::kRequired;
  for (const ServerId id : listed_) {
    if (has_overflowed && header_.servers[id].since == 0) debts_.require_flush(id);
  }
  for (const std::string& key : debts_.all_keys(RecordHeader::kStrangers)) {
    const Holders before = holders(key);
    for (const ServerId id : placement.holders(key)) {
      if (!before.has(id) || header_.servers[id].since == 0) debts_.add(id, key);
    }
  }
}

void Record::put_in_force(const ServerList& list) {
  const uint32_t serial = serial_ + 1;
  auto* record = std::ranges::find_if(header_.lists, [&](const ListRecord& known) {
    return known.serial != 0 && known.read() == list;
  });
  if (record == header_.lists.end()) {
    record = std::ranges::min_element(header_.lists, {}, &ListRecord::serial);
    forget(*record);
    record->write(list);
  }
  commit(record->serial, serial);
  for (const ServerId id : listed_) {
    if (header_.servers[id].since == 0) commit(header_.servers[id].since, serial);
  }
}

// Its members have to forget it too.
void Record::forget(ListRecord& list) {
  if (list.serial == 0) return;
  for (const ListRecord::Member& member : std::span(list.members).first(list.size)) {
    const uint32_t since = header_.servers[member.server].since;
    if (since != 0 && since <= list.serial) debts_.require_flush(member.server);
  }
  commit(list.serial, 0);
}

}  // namespace proxy
