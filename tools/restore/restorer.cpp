#include "tools/restore/restorer.hpp"

#include "peers/common/bytes/decimal.hpp"
#include "xseg/limits.hpp"

namespace skerry::transfer {
namespace {

using xseg::Status;

size_t largest_value_of(Client& target) {
  const std::string settings = target.report("stats settings");
  return bytes::parse_unsigned(memcached::client::stat_in(settings, "item_size_max"))
      .value_or(xseg::limits::kValueBytes);
}

}  // namespace

Restorer::Restorer(Client& target, Progress& progress)
    : target_(target), progress_(progress), largest_value_(largest_value_of(target)) {}

bool Restorer::restore_batch(dump_file::Reader& reader) {
  std::vector<Item> batch;
  bool has_more = false;
  std::exception_ptr fault;
  try {
    has_more = read_batch(reader, batch);
  } catch (const xseg::Error&) {
    fault = std::current_exception();
  }
  run_and_count(batch, progress_, [&] { restore(batch); });
  if (fault) std::rethrow_exception(fault);
  return has_more;
}

bool Restorer::read_batch(dump_file::Reader& reader, std::vector<Item>& batch) {
  for (size_t bytes = 0; batch.size() < kBatchItems && bytes < kBatchBytes;) {
    const std::optional<dump_file::Reader::Entry> entry = reader.next(largest_value_);
    if (!entry) return false;
    const dump_file::Item& item = entry->item;
    batch.push_back({{.key = std::string(item.key), .value_bytes = item.value.size()},
                     std::string(item.value),
                     item.flags,
                     item.expiry,
                     item.is_binary_key && can_be_encoded(item.key),
                     entry->is_too_large});
    bytes += item.value.size();
    progress_.count_listed();
  }
  return true;
}

void Restorer::restore(std::vector<Item>& batch) {
  Items sent;
  for (Item* const item : absent_items(target_, nameable_items(batch, progress_), progress_)) {
    if (send_add(*item)) sent.push_back(item);
  }
  for (Item* const item : sent) {
    const xseg::Result result =
        target_.receive({.op = xseg::Op::kAdd, .key = item->key}, target_.now());
    if (result.status == Status::kOk) {
      item->outcome = Outcome::kCopied;
    } else if (result.status == Status::kNotStored) {
      item->outcome = Outcome::kPresent;
    } else {
      fail(*item, target_, result, progress_);
    }
  }
}

bool Restorer::send_add(Item& item) {
  if (item.expiry != xseg::kNever && item.expiry <= target_.now()) {
    item.outcome = Outcome::kExpired;
    return false;
  }
  if (item.is_too_large) {
    item.outcome = Outcome::kFailed;
    progress_.log_failure(item.key, fmt::format("it is too large for {}, whose -I is {} bytes",
                                                target_.name(), largest_value_));
    return false;
  }
  item.outcome = Outcome::kUnconfirmed;
  target_.send({.op = xseg::Op::kAdd,
                .key = item.key,
                .value = item.value,
                .flags = item.flags,
                .expiry = item.expiry,
                .options = item.is_binary_key ? xseg::kMarkBinaryKey : xseg::Option{}});
  return true;
}

}  // namespace skerry::transfer
