#include "tools/import/copier.hpp"

#include "peers/common/items/errors.hpp"

namespace skerry::transfer {
namespace {

using xseg::Op;
using xseg::Result;
using xseg::Status;

constexpr int kTries = 3;

// Whether a failed write is known to have stored nothing. After any other error, such as a timeout
// or a proxy's lost backend, the write may have taken effect, or may still.
bool was_refused(const Result& result) {
  if (result.status != Status::kServerError) return true;
  if (result.value.starts_with(items::kKeyNamesACall)) return true;
  return is_error_line_of(
      result, {Status::kDenied, Status::kNoRoute, Status::kNoSpace, Status::kUnavailable});
}

}  // namespace

// Our seconds and the server's do not start together, so allow one more second of difference.
bool Copier::Expiry::may_equal(const Expiry& other) const {
  if (earliest == xseg::kNever || other.earliest == xseg::kNever) return earliest == other.earliest;
  return earliest <= other.latest + 1 && other.earliest <= latest + 1;
}

Copier::Expiry Copier::expiry_of(const Result& found, xseg::Seconds asked) const {
  return {.earliest = found.expiry, .latest = int64_t{found.expiry} + (source_.now() - asked)};
}

bool Copier::copy_batch(KeyFile& keys) {
  std::vector<Item> batch;
  std::string key;
  uint32_t size = 0;
  for (size_t bytes = 0; batch.size() < kBatchItems && bytes < kBatchBytes && keys.next(key, size);
       bytes += size)
    batch.emplace_back().key = key;
  run_and_count(batch, progress_, [&] {
    try {
      copy(nameable_items(batch, progress_));
    } catch (const xseg::Error&) {
      roll_back_unconfirmed(batch);
      throw;
    }
  });
  return !batch.empty();
}

void Copier::copy(Items items) {
  for (int tries = 0; tries < kTries && !items.empty(); ++tries) {
    items = find_outdated(add_to_target(absent_items(target_, items, progress_)));
    roll_back(items);
    std::erase_if(items, [](const Item* item) { return item->outcome != Outcome::kNotReached; });
  }
  for (Item* const item : items) item->outcome = Outcome::kKeptChanging;
}

Copier::Items Copier::add_to_target(const Items& items) {
  const xseg::Seconds asked = source_.now();
  Items sent = look_up(source_, items, Detail::kAll, [&](Item& item, const Result& found) {
    if (!check_found(item, source_, found, progress_)) return false;
    const bool expires = found.expiry != xseg::kNever;
    const int64_t seconds_left = int64_t{found.expiry} - source_.now();
    item.outcome = Outcome::kUnconfirmed;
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
  await_writes();
  std::erase_if(sent, [](const Item* item) { return !item->target_cas; });
  return sent;
}

Copier::Items Copier::find_outdated(const Items& items) {
  const xseg::Seconds asked = source_.now();
  return look_up(source_, items, Detail::kAllButValue, [&](Item& item, const Result& found) {
    if (found.status == Status::kNotFound) {
      item.outcome_after_rollback = Outcome::kGone;
    } else if (found.status != Status::kOk) {
      log_failure(item, source_, found, progress_);
      item.outcome_after_rollback = Outcome::kFailed;
    } else if (found.cas == item.source_cas && found.number == item.value_bytes &&
               found.flags == item.source_flags &&  // `md x` keeps the CAS.
               expiry_of(found, asked).may_equal(item.source_expiry)) {
      item.outcome = Outcome::kCopied;
      item.target_cas.reset();
    }
    return item.outcome != Outcome::kCopied;
  });
}

void Copier::roll_back(const Items& items) {
  for (Item* const item : items) {
    if (const std::optional<uint64_t> cas = std::exchange(item->target_cas, std::nullopt))
      write(*item, {.op = Op::kDelete, .key = item->key, .cas = *cas, .options = xseg::kIfCas});
  }
  await_writes();
}

void Copier::roll_back_unconfirmed(std::vector<Item>& batch) {
  if (target_.has_failed()) return;
  Items items;
  for (Item& item : batch) items.push_back(&item);
  try {
    await_writes();
    roll_back(items);
  } catch (const xseg::Error&) {
    return;  // Report the first error instead. The items' outcomes say what is left.
  }
}

void Copier::write(Item& item, const xseg::Command& command) {
  writes_.emplace_back(&item, command.op);
  target_.send(command);
}

void Copier::await_writes() {
  for (; !writes_.empty(); writes_.pop_front()) {
    Item& item = *writes_.front().first;
    const Op op = writes_.front().second;
    const Result result = target_.receive({.op = op, .key = item.key}, target_.now());
    const bool is_add = op == Op::kAdd;
    if (result.status == (is_add ? Status::kNotStored : Status::kExists)) {
      item.outcome = Outcome::kPresent;
    } else if (is_add && result.status == Status::kOk) {
      item.target_cas = result.cas;
    } else if (is_add && was_refused(result)) {
      fail(item, target_, result, progress_);
    } else if (result.status == Status::kOk || result.status == Status::kNotFound) {
      item.outcome = item.outcome_after_rollback;
    } else {
      // The copy may be there, so it stays unconfirmed.
      log_failure(item, target_, result, progress_);
    }
  }
}

}  // namespace skerry::transfer
