// ItemServer's answers to `stats` and `cache_memlimit`.

#include "peers/cached/items/flash/flash_tier.hpp"
#include "peers/cached/items/item_server.hpp"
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
  numbers.set("memory_bytes", shared.cache.memory_bytes());
  numbers.set("limit_bytes", shared.cache.limit());
  numbers.set("largest_value", shared.largest_value);
  numbers.set("evicts", shared.evicts ? 1 : 0);
  numbers.set("shows_cas", shared.shows_cas ? 1 : 0);
  if (shared.flash != nullptr) shared.flash->add_stats(numbers);
  numbers.add_own_cpu_time();
  return numbers.text();
}

Result set_limit(const SharedItems& shared, uint64_t mib) {
  xtypes::Xcache& cache = shared.cache;
  if (mib > cache.memory_bytes() >> 20 || mib << 20 < cache.lowest_limit(shared.largest_value))
    return {.status = Status::kTooLarge};
  cache.set_limit(mib << 20);
  return {.status = Status::kOk};
}

}  // namespace

void ItemServer::serve_control(xseg::Request request) {
  const std::string_view topic = request.op() == xseg::Op::kControl ? request.key() : "";
  shared_.take_read_marks();
  Result result;
  std::string text;
  if (topic == items::kStatsTopic) {
    text = stats(shared_, loop().now());
    result = {.status = Status::kOk, .value = text};
  } else if (const std::optional<uint64_t> mib = items::number_in(topic, items::kLimitTopic)) {
    result = set_limit(shared_, *mib);
  } else {
    return pass_on(std::move(request));
  }
  needs_maintenance_ = true;  // The limit may have been lowered.
  respond(std::move(request), result);
}

}  // namespace cached
