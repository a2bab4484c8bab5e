// ItemServer's answers to `stats`, `stats reserves` and `cache_memlimit`.

#include "peers/cached/items/eviction_log.hpp"
#include "peers/cached/items/flash/flash_tier.hpp"
#include "peers/cached/items/item_server.hpp"
#include "peers/cached/items/memory_manager.hpp"
#include "peers/common/items/prefix_flush.hpp"
#include "peers/common/items/topics.hpp"

namespace cached {
namespace {

using xseg::Result;
using xseg::Status;

std::string stats(const SharedItems& shared, xseg::Seconds now) {
  const xtypes::CacheStats total = shared.cache.stats();
  const xtypes::CacheAges ages = shared.cache.ages(now);
  items::Stats numbers;
  for (const auto& field : xtypes::kCacheStatFields) numbers.set(field.name, total.*field.member);
  numbers.set("oldest_age", ages.oldest);
  numbers.set("last_evicted_age", ages.last_evicted);
  numbers.set("memory_bytes", shared.cache.usable_bytes());
  numbers.set("limit_bytes", shared.cache.limit());
  numbers.set(items::kPendingPrefixes, shared.cache.prefixes().size());
  numbers.set("largest_value", shared.largest_value);
  numbers.set("evicts", shared.evicts ? 1 : 0);
  numbers.set("shows_cas", shared.shows_cas ? 1 : 0);
  if (shared.flash != nullptr) shared.flash->add_stats(numbers);
  numbers.add_own_cpu_time();
  return numbers.text();
}

std::string reserve_stats(const xtypes::Xcache& cache) {
  items::Stats numbers;
  for (const xtypes::ReserveStats& reserve : cache.reserve_stats()) {
    const std::string prefix(reserve.prefix);
    numbers.set(prefix + ":reserved_bytes", reserve.reserved_bytes);
    numbers.set(prefix + ":used_bytes", reserve.used_bytes);
    numbers.set(prefix + ":items", reserve.items);
    numbers.set(prefix + ":evictions", reserve.evicted);
  }
  return numbers.text();
}

}  // namespace

xseg::Xjob<> ItemServer::report_reserves(xseg::Request request) {
  while (cache_.is_counting_reserves()) co_await loop().sleep_for(std::chrono::milliseconds(1));
  const std::string text = reserve_stats(cache_);
  respond(std::move(request), {.status = Status::kOk, .value = text});
}

xseg::Xjob<> ItemServer::set_limit(xseg::Request request, uint64_t mib) {
  if (shared_.memory == nullptr) co_return respond(std::move(request), Status::kTooLarge);
  std::future<bool> is_set = shared_.memory->set_limit(std::min<uint64_t>(mib, UINT32_MAX) << 20);
  // Polling leaves the other thread no reference to a loop that may end first.
  while (is_set.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
    co_await loop().sleep_for(std::chrono::milliseconds(1));
  needs_maintenance_ = true;  // The limit may have been lowered.
  respond(std::move(request), is_set.get() ? Status::kOk : Status::kTooLarge);
}

std::string ItemServer::own_stats() const { return stats(shared_, loop().now()); }

void ItemServer::serve_control(xseg::Request request) {
  const std::string_view topic = request.op() == xseg::Op::kControl ? request.key() : "";
  shared_.take_read_marks();
  Result result;
  std::string text;
  if (topic == items::kStatsTopic) {
    text = own_stats();
    result = {.status = Status::kOk, .value = text};
  } else if (topic == items::kReservesTopic) {
    return loop().spawn(report_reserves(std::move(request)));
  } else if (const std::optional<uint64_t> mib = items::number_in(topic, items::kLimitTopic)) {
    return loop().spawn(set_limit(std::move(request), *mib));
  } else if (const auto cursor = items::number_in(topic, items::kEvictionsTopic)) {
    result = shared_.evictions->read(*cursor, request.room(), cache_);
  } else {
    return pass_on(std::move(request));
  }
  respond(std::move(request), result);
}

}  // namespace cached
