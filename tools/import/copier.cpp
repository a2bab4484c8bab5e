#include "tools/import/copier.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/items/errors.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/error_lines.hpp"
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
  return is_plain_key(key) || bytes::to_base64(key).size() <= xseg::limits::kKeyBytes;
}

// Whether a write that failed is known to have stored nothing. After any other error, such as a
// timeout or one from a proxy that lost its server, it may have taken effect, or may yet.
bool was_refused(const Result& result) {
  if (result.status != Status::kServerError) return true;
  if (result.value.starts_with(items::kKeyNamesACall)) return true;
  const std::string line = std::string(result.value) + "\r\n";
  return std::ranges::any_of(
      std::array{Status::kDenied, Status::kNoRoute, Status::kNoSpace, Status::kUnavailable},
      [&](Status status) { return line == memcached::error_line_of(status); });
}

}  // namespace

// Our seconds and the server's do not begin together, so two readings may be one further apart.
bool Copier::Expiry::may_equal(const Expiry& other) const {
  if (earliest == xseg::kNever || other.earliest == xseg::kNever) return earliest == other.earliest;
  return earliest <= other.latest + 1 && other.earliest <= latest + 1;
}

Copier::Expiry Copier::expiry_of(const Result& found, xseg::Seconds asked) const {
  return {.earliest = found.expiry, .latest = int64_t{found.expiry} + (source_.now() - asked)};
}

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
      item.fate = Fate::kFailed;
      progress_.explain_failure(item.key, "only the binary protocol can name this key");
    }
  }
  const auto count = [&] {
    for (const Item& item : batch) progress_.count(item.fate, item.value_bytes);
  };
  try {
    copy(std::move(items));
  } catch (const xseg::Error&) {
    take_back_unconfirmed(batch);
    count();
    throw;
  }
  count();
  return !batch.empty();
}

void Copier::copy(Items items) {
  for (int tries = 0; tries < kTries && !items.empty(); ++tries) {
    items = look_up(target_, items, Detail::kPresence, [&](Item& item, const Result& found) {
      if (found.status == Status::kNotFound) return true;
      item.fate = Fate::kPresent;
      return found.status != Status::kOk && fail(item, target_, found);
    });
    items = find_outdated(add_to_target(items));
    take_back(items);
    std::erase_if(items, [](const Item* item) { return item->fate != Fate::kNotReached; });
  }
  for (Item* const item : items) item->fate = Fate::kInFlux;
}

Copier::Items Copier::add_to_target(const Items& items) {
  const xseg::Seconds asked = source_.now();
  Items sent = look_up(source_, items, Detail::kAll, [&](Item& item, const Result& found) {
    if (found.status != Status::kOk && found.status != Status::kNotFound) {
      return fail(item, source_, found);
    }
    const bool expires = found.expiry != xseg::kNever;
    const int64_t seconds_left = int64_t{found.expiry} - source_.now();
    if (found.status == Status::kNotFound || (expires && seconds_left <= 0)) {
      item.fate = Fate::kGone;
      return false;
    }
    item.fate = memcached::client::can_be_copied(found) ? Fate::kUnconfirmed : Fate::kStale;
    if (item.fate == Fate::kStale) return false;
    item.source_cas = found.cas;
    item.source_flags = found.flags;
    item.source_expiry = expiry_of(found, asked);
    item.value_bytes = found.value.size();
    const int64_t expiry = std::min<int64_t>(target_.now() + seconds_left, UINT32_MAX);
    write(item, {.op = Op::kAdd,
                 .key = item.key,
                 .value = found.value,
                 .flags = found.flags,
                 .expiry = expires ? static_cast<xseg::Seconds>(expiry) : xseg::kNever,
                 .options = found.has(xtypes::kBinaryKey) ? xseg::kMarkBinaryKey : xseg::Option{}});
    return true;
  });
  settle_writes();
  std::erase_if(sent, [](const Item* item) { return !item->target_cas; });
  return sent;
}

Copier::Items Copier::find_outdated(const Items& items) {
  const xseg::Seconds asked = source_.now();
  return look_up(source_, items, Detail::kAllButValue, [&](Item& item, const Result& found) {
    if (found.status == Status::kNotFound) {
      item.fate_without_copy = Fate::kGone;
    } else if (found.status != Status::kOk) {
      explain(item, source_, found);
      item.fate_without_copy = Fate::kFailed;
    } else if (found.cas == item.source_cas && found.number == item.value_bytes &&
               found.flags == item.source_flags &&  // `md x` keeps the CAS.
               expiry_of(found, asked).may_equal(item.source_expiry)) {
      item.fate = Fate::kCopied;
      item.target_cas.reset();
    }
    return item.fate != Fate::kCopied;
  });
}

void Copier::take_back(const Items& items) {
  for (Item* const item : items) {
    if (const std::optional<uint64_t> cas = std::exchange(item->target_cas, std::nullopt))
      write(*item, {.op = Op::kDelete, .key = item->key, .cas = *cas, .options = xseg::kIfCas});
  }
  settle_writes();
}

void Copier::take_back_unconfirmed(std::vector<Item>& batch) {
  if (target_.has_failed()) return;
  Items items;
  for (Item& item : batch) items.push_back(&item);
  try {
    settle_writes();
    take_back(items);
  } catch (const xseg::Error&) {
    return;  // The first error is the one to report, and the fates tell what is left.
  }
}

void Copier::write(Item& item, const xseg::Command& command) {
  writes_.emplace_back(&item, command.op);
  target_.send(command);
}

void Copier::settle_writes() {
  for (; !writes_.empty(); writes_.pop_front()) {
    Item& item = *writes_.front().first;
    const Op op = writes_.front().second;
    const Result result = target_.receive({.op = op, .key = item.key}, target_.now());
    const bool is_add = op == Op::kAdd;
    if (result.status == (is_add ? Status::kNotStored : Status::kExists)) {
      item.fate = Fate::kPresent;
    } else if (is_add && result.status == Status::kOk) {
      item.target_cas = result.cas;
    } else if (is_add && was_refused(result)) {
      fail(item, target_, result);
    } else if (result.status == Status::kOk || result.status == Status::kNotFound) {
      item.fate = item.fate_without_copy;
    } else {
      explain(item, target_, result);  // The copy may be there, so it stays unconfirmed.
    }
  }
}

// Any `mg` of a stale item takes the right to refresh it, and then no client would. Marking the
// item stale once more gives that right back.
Copier::Items Copier::look_up(Server& server, const Items& items, Detail detail,
                              const Judge& judge) {
  const xseg::Seconds asked = server.now();
  for (const Item* item : items) server.send(look_at(item->key, detail));
  Items kept;
  std::vector<xseg::Command> returns;
  for (Item* const item : items) {
    const Result found = server.receive(look_at(item->key, detail), asked);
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

// Returns false, as a Judge does for such an item.
bool Copier::fail(Item& item, const Server& server, const Result& result) {
  item.fate = Fate::kFailed;
  explain(item, server, result);
  return false;
}

void Copier::explain(const Item& item, const Server& server, const Result& result) {
  const std::string_view answer = result.value.empty() ? name_of(result.status) : result.value;
  progress_.explain_failure(item.key,
                            fmt::format("{} says {}", server.name(), xseg::quoted(answer)));
}

}  // namespace skerry::importer
