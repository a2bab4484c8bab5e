// The steps that an import, a dump and a restore share. Each works on a batch of items, in one
// pipeline. An `Item` is a BatchItem, or is derived from it.

#pragma once

#include <initializer_list>
#include <vector>

#include "peers/common/memcached/blocking/client.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "tools/transfer/progress.hpp"

namespace skerry::transfer {

using memcached::blocking::Client;
using memcached::client::Detail;

// A batch ends when it reaches either.
constexpr size_t kBatchItems = 2048;
constexpr size_t kBatchBytes = size_t{4} << 20;

struct BatchItem {
  std::string key;
  Outcome outcome = Outcome::kNotReached;
  size_t value_bytes = 0;
};

// Whether the key is short enough to be sent in base64.
bool can_be_encoded(std::string_view key);
// Whether the result is the error line of one of these statuses.
bool is_error_line_of(const xseg::Result& result, std::initializer_list<xseg::Status> statuses);
// Logs the server's answer as the reason why the item was not copied.
void log_failure(const BatchItem& item, const Client& server, const xseg::Result& answer,
                 Progress& progress);
// Also marks the item as failed. Returns false, so that a filter can return the result.
bool fail(BatchItem& item, const Client& server, const xseg::Result& answer, Progress& progress);
// Whether what the source has just answered is an item to copy. If not, this sets the outcome.
bool check_found(BatchItem& item, const Client& source, const xseg::Result& found,
                 Progress& progress);

// Returns the items whose keys the meta commands can name, and fails the others.
template <typename Item>
std::vector<Item*> nameable_items(std::vector<Item>& batch, Progress& progress) {
  std::vector<Item*> items;
  for (Item& item : batch) {
    if (memcached::client::is_plain_key(item.key) || can_be_encoded(item.key)) {
      items.push_back(&item);
    } else {
      item.outcome = Outcome::kFailed;
      progress.log_failure(item.key, "only the binary protocol can name this key");
    }
  }
  return items;
}

// Looks up the items, and returns those for which `filter(item, result)` is true. An `mg` of a
// stale item wins the right to refresh it, and then no client would refresh it. So this marks such
// an item as stale again, which gives the right back. The filter must not hold that up.
template <typename Item, typename Filter>
std::vector<Item*> look_up(Client& client, const std::vector<Item*>& items, Detail detail,
                           const Filter& filter) {
  const xseg::Seconds asked = client.now();
  for (const Item* item : items) client.send(look_at(item->key, detail));
  std::vector<Item*> kept;
  std::vector<xseg::Command> handbacks;
  for (Item* const item : items) {
    const xseg::Result found = client.receive(look_at(item->key, detail), asked);
    if (found.has(xseg::kWins)) {
      handbacks.push_back({.op = xseg::Op::kDelete,
                           .key = item->key,
                           .cas = found.cas,
                           .options = xseg::kInvalidate | xseg::kIfCas});
    }
    if (filter(*item, found)) kept.push_back(item);
  }
  for (const xseg::Command& command : handbacks) client.send(command);
  for (const xseg::Command& command : handbacks) client.receive(command, asked);
  return kept;
}

// Returns the items that the target lacks. An add would not overwrite the others, but an `ms` that
// is refused for its size or for lack of memory deletes the existing item.
template <typename Item>
std::vector<Item*> absent_items(Client& target, const std::vector<Item*>& items,
                                Progress& progress) {
  return look_up(target, items, Detail::kPresence, [&](Item& item, const xseg::Result& found) {
    if (found.status == xseg::Status::kNotFound) return true;
    item.outcome = Outcome::kPresent;
    return found.status != xseg::Status::kOk && fail(item, target, found, progress);
  });
}

// Runs `work` on a batch, and counts the outcomes even if it throws.
template <typename Item, typename Work>
void run_and_count(const std::vector<Item>& batch, Progress& progress, const Work& work) {
  const auto count = [&] {
    for (const Item& item : batch) progress.count(item.outcome, item.value_bytes);
  };
  try {
    work();
  } catch (const xseg::Error&) {
    count();
    throw;
  }
  count();
}

}  // namespace skerry::transfer
