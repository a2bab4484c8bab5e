#include "tools/skerry/import/copier.hpp"

#include <fmt/format.h>

#include "peers/common/memcached/base64.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "xseg/limits.hpp"

namespace skerry::importer {
namespace {

using memcached::client::is_plain_key;
using xseg::Op;
using xseg::Result;
using xseg::Status;

constexpr size_t kBatchItems = 2048;
constexpr size_t kBatchBytes = size_t{4} << 20;
constexpr int kTries = 3;

// Only the binary protocol can store a key that needs base64 and is too long for it.
bool can_be_named(std::string_view key) {
  return is_plain_key(key) || memcached::to_base64(key).size() <= xseg::limits::kKeyBytes;
}

// It leaves the item's place in the order of eviction alone. kWithExpiry keeps it an `mg`.
xseg::Command look_at(std::string_view key, bool wants_value) {
  const int options = xseg::kNotARead | (wants_value ? 0 : xseg::kNoValue);
  return {.op = Op::kGet, .key = key, .options = static_cast<uint16_t>(options)};
}

// An empty item that somebody has won the right to fill is what `mg` with N leaves on a miss.
bool is_unfit_to_serve(const Result& item) {
  return item.has(xtypes::kStale) || (item.has(xtypes::kWon) && item.value.empty());
}

}  // namespace

bool Copier::copy_batch(KeyList& keys) {
  std::vector<Item> batch;
  for (size_t bytes = 0; batch.size() < kBatchItems && bytes < kBatchBytes;) {
    std::optional<KeyList::Entry> entry = keys.next();
    if (!entry) break;
    bytes += entry->size;
    batch.push_back({.key = std::move(entry->key)});
  }
  Items items;
  for (Item& item : batch) {
    if (can_be_named(item.key)) {
      items.push_back(&item);
    } else {
      fail(item, "only the binary protocol can name this key");
    }
  }
  const auto count = [&] {
    for (const Item& item : batch) progress_.count(item.fate, item.value_bytes);
  };
  try {
    copy(std::move(items));
  } catch (const xseg::Error&) {
    count();
    throw;
  }
  count();
  return !batch.empty();
}

void Copier::copy(Items items) {
  for (int tries = 1; !items.empty(); ++tries) {
    items = look_up(target_, items, false, [&](Item& item, const Result& found) {
      if (found.status == Status::kNotFound) return true;
      item.fate = Fate::kPresent;
      return found.status != Status::kOk && fail(item, target_, found);
    });
    items = take_back_outdated(add_to_target(items), tries == kTries);
  }
}

Copier::Items Copier::add_to_target(const Items& items) {
  const Items sent = look_up(source_, items, true, [&](Item& item, const Result& found) {
    if (found.status != Status::kOk && found.status != Status::kNotFound) {
      return fail(item, source_, found);
    }
    const bool expires = found.expiry != xseg::kNever;
    const int64_t seconds_left = int64_t{found.expiry} - source_.now();
    if (found.status == Status::kNotFound || (expires && seconds_left <= 0)) {
      item.fate = Fate::kGone;
      return false;
    }
    item.fate = is_unfit_to_serve(found) ? Fate::kStale : Fate::kUnconfirmed;
    if (item.fate == Fate::kStale) return false;
    item.source_cas = found.cas;
    item.value_bytes = found.value.size();
    const int64_t expiry = std::min<int64_t>(target_.now() + seconds_left, UINT32_MAX);
    target_.send(
        {.op = Op::kAdd,
         .key = item.key,
         .value = found.value,
         .flags = found.flags,
         .expiry = expires ? static_cast<xseg::Seconds>(expiry) : xseg::kNever,
         .options = found.has(xtypes::kBinaryKey) ? xseg::kMarkBinaryKey : xseg::Option{}});
    return true;
  });
  return receive(target_, sent, Op::kAdd, [&](Item& item, const Result& added) {
    item.target_cas = added.cas;
    if (added.status == Status::kOk) return true;
    item.fate = Fate::kPresent;
    return added.status != Status::kNotStored && fail(item, target_, added);
  });
}

// Returns those that are to be copied again.
Copier::Items Copier::take_back_outdated(const Items& items, bool is_last_try) {
  const Items outdated = look_up(source_, items, false, [&](Item& item, const Result& found) {
    item.has_changed = found.status != Status::kNotFound;
    if (found.status == Status::kOk && (found.cas == item.source_cas || is_last_try)) {
      item.fate = found.cas == item.source_cas ? Fate::kCopied : Fate::kCopiedInFlux;
      return false;
    }
    target_.send(
        {.op = Op::kDelete, .key = item.key, .cas = item.target_cas, .options = xseg::kIfCas});
    return true;
  });
  return receive(target_, outdated, Op::kDelete, [&](Item& item, const Result& deleted) {
    if (deleted.status == Status::kExists) {
      item.fate = Fate::kPresent;
      return false;
    }
    if (deleted.status != Status::kOk && deleted.status != Status::kNotFound) {
      return fail(item, "it changed, and the target may still have the older value");
    }
    if (item.has_changed && is_last_try) return fail(item, "the source did not confirm it");
    item.fate = item.has_changed ? Fate::kNotReached : Fate::kGone;
    return item.has_changed;
  });
}

// Any `mg` of a stale item takes the right to refresh it, and then no client would. Marking the
// item stale once more gives that right back.
Copier::Items Copier::look_up(Server& server, const Items& items, bool wants_values,
                              const Judge& judge) {
  const xseg::Seconds asked = server.now();
  for (const Item* item : items) server.send(look_at(item->key, wants_values));
  Items kept;
  std::vector<xseg::Command> returns;
  for (Item* const item : items) {
    const Result found = server.receive(look_at(item->key, wants_values), asked);
    if (found.has(xseg::kWins)) {
      returns.push_back({.op = Op::kDelete,
                         .key = item->key,
                         .cas = found.cas,
                         .options = xseg::kInvalidate | xseg::kIfCas});
    }
    if (judge(*item, found)) kept.push_back(item);
  }
  for (const xseg::Command& command : returns) server.send(command);
  for (const xseg::Command& command : returns) server.receive(command, asked);
  return kept;
}

Copier::Items Copier::receive(Server& server, const Items& items, Op op, const Judge& judge) {
  Items kept;
  for (Item* const item : items) {
    if (judge(*item, server.receive({.op = op, .key = item->key}, server.now())))
      kept.push_back(item);
  }
  return kept;
}

// Both return false, as a Judge does for such an item.
bool Copier::fail(Item& item, std::string_view reason) {
  item.fate = Fate::kFailed;
  progress_.explain_failure(item.key, reason);
  return false;
}

bool Copier::fail(Item& item, const Server& server, const Result& result) {
  const std::string_view answer = result.value.empty() ? name_of(result.status) : result.value;
  return fail(item, fmt::format("{} says {}", server.name(), xseg::quoted(answer)));
}

}  // namespace skerry::importer
